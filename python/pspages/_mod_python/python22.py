"""``mod_python.python22``: it gave Python 2.2 ``enumerate``, and old code still imports it."""
