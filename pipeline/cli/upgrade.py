"""`pathskel upgrade`."""

import typer


def upgrade() -> None:
    """Bring a workspace's dvc.yaml and params.yaml up to this release, and say what changed.

    Your own stages, values, comments and data stay as they are. A second run changes nothing.

    Example: pathskel upgrade && git diff
    """
    from pathskel.pipeline import upgrade as migration
    from pathskel.pipeline.code_links import uses_links
    from pathskel.pipeline.workspace import city_names, find_root, open_city

    root = find_root()
    changed = False
    for change in migration.upgrade(root):
        typer.echo(change)
        changed = True
    if not uses_links(root):
        typer.echo("dvc.yaml is left alone: as in a clone of pathskel, it comes with its code.")
    elif not changed:
        typer.echo("The workspace is up to date.")
    if uses_links(root):
        for warning in migration.missing_code(root):
            typer.echo(f"Warning: {warning}")
    if not changed:
        return
    traces = {name: open_city(root, name).params.trace for name in city_names(root)}
    for name, trace in traces.items():
        if trace.diffraction and "exact_diffraction" not in trace.model_fields_set:
            typer.echo(
                f"Warning: {name}: trace.exact_diffraction is left out, and its default is now "
                "true, so diffracted gains will change. To keep Sionna's, set it to false."
            )
    if not all(trace.exact_diffraction for trace in traces.values()):
        typer.echo(
            "Left as it is: trace.exact_diffraction is false. New workspaces have true, which "
            "corrects Sionna's gains where trace.diffraction is on."
        )
    typer.echo("Next: see `git diff`, run `dvc repro`, and commit.")
