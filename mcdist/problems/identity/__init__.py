"""What a definition consists of, in a form that a store can keep and compare.

`describe` turns a model, a law or a whole problem into a flat mapping from paths such as
``model > helper > SCALE`` to short texts and digests, and `differences` names what changed
between two such mappings. Stores keep them, so the algorithm is part of store format 1.

The user's own functions and classes count by their syntax and by every value that they reach.
Those of installed libraries count by public name. Comments, docstrings, annotations, layout,
the module's name, the process and the Python version do not count. Nor does the folder: a path
below that of a function's source file is taken relative to it.

These changes cannot be detected:

- the contents of files, databases and environment variables that a model reads, and external
  programs that it runs;
- code in installed packages or compiled extensions, and settings made inside them;
- names reached through ``eval``, ``globals()`` or ``importlib``;
- the state of what counts by type only: random generators, iterators, locks, open files,
  loggers, clients, and library objects that cannot be pickled;
- the order of a mapping, and compiler options given to numba.

These harmless differences do count as changes:

- a captured value that differs from run to run, such as a call counter, a start time or a
  hand-made cache (`functools.lru_cache`, `functools.cached_property` and attributes that
  ``__getstate__`` leaves out are ignored);
- a computed array whose last bits differ on another processor or library version;
- another Python version, for code that has no source (it was typed at a prompt, built by
  ``exec``, or edited on disk after it was imported), because it counts by its bytecode.
"""

from mcdist.problems.identity.changes import differences
from mcdist.problems.identity.origin import is_user_module
from mcdist.problems.identity.walk import describe

__all__ = ["describe", "differences", "is_user_module"]
