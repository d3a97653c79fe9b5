"""Each command's arguments and help.

Nothing here imports NumPy, so that help and mistyped options are answered at once. A command
imports its work, the module of the same name in ``cli``, when it runs.
"""
