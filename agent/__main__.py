"""`python -m agent` is the `orthogate` command."""

from agent.cli import main

main()
