"""The examples in a page of the manual."""

import re

BLOCK = re.compile(r"^(?:<!-- (not run|file): (.*?) -->\n)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)


def program(page):
    """A page's examples as one Python program, since its Python blocks share their names."""
    steps = []
    for marker, name, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if marker == "file":
            steps.append(f"__import__('pathlib').Path({name!r}).write_text({code!r}, 'utf-8')")
        elif not marker and language == "sh":
            steps.append(f"__import__('subprocess').run(['bash', '-exc', {code!r}], check=True)")
        elif not marker and language == "python":
            steps.append(code)
    return "\n".join(steps)
