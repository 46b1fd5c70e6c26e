"""Keeping a long-lived worker from running an old version of a module that the model imports."""

import importlib
import os
import sys
import time

import psutil

from mcdist.problems.identity import is_user_module

_CLOCK_SLACK = 2.0
_checked = psutil.Process().create_time()


def forget_edited_modules() -> None:
    """If one was edited since the last look, all go, since they may hold each other's names."""
    global _checked
    since, _checked = _checked - _CLOCK_SLACK, time.time()
    files = {
        name: file
        for name, module in list(sys.modules.items())
        if not name.startswith("__")
        and is_user_module(module)
        and (file := str(vars(module).get("__file__"))).endswith(".py")
    }
    if any(os.path.exists(file) and os.path.getmtime(file) > since for file in files.values()):
        for name in files:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
