"""The command line, params.yaml, the workspace and its DVC stages."""
