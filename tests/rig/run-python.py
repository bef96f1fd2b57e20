"""Stands in for Pulumi's Python language host: the Automation API runs this folder's program inside this process.

Usage: run-python.py preview | up | destroy
"""

import os
import runpy
import sys

from pulumi import automation


def program():
    runpy.run_path("__main__.py")


stack = automation.select_stack(
    stack_name=os.environ["PULUMI_STACK"],
    project_name=automation.LocalWorkspace(work_dir=os.getcwd()).project_settings().name,
    program=program,
    opts=automation.LocalWorkspaceOptions(work_dir=os.getcwd()),
)
try:
    getattr(stack, sys.argv[1])(on_output=print)
except automation.CommandError as error:
    sys.exit(str(error))
