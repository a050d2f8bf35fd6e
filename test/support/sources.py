"""Copies of the checkout's folders."""

import shutil


def copy_sources(source, target):
    """Without bytecode, whose drafts come and go while other processes import."""
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
