"""`python -m reactag`."""

from reactag.cli import main

main()
