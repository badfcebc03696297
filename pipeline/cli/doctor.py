"""`pathskel doctor`."""

import typer


def doctor() -> None:
    """Check that this machine can run the pipeline: LLVM, GPU, extras, DVC and the workspace.

    Example: pathskel doctor
    """
    from pathskel.pipeline.workspace.diagnosis import Status, diagnose

    failed = False
    for finding in diagnose():
        typer.echo(f"{finding.status:<8}{finding.subject:<11}{finding.detail}")
        failed |= finding.status is Status.PROBLEM
    if failed:
        raise typer.Exit(1)
