"""Copy the outputs that `make docs` computed into docs/tutorial.ipynb, without their timings."""

import json
from pathlib import Path

root = Path(__file__).parents[1]
notebook = json.loads((root / "build/jupyter_execute/tutorial.ipynb").read_bytes())
notebook["metadata"] = {"kernelspec": notebook["metadata"]["kernelspec"]}
for cell in notebook["cells"]:
    cell["metadata"].pop("execution", None)
text = json.dumps(notebook, indent=1, ensure_ascii=False)
(root / "docs/tutorial.ipynb").write_text(text + "\n", encoding="utf-8")
