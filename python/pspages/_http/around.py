"""Drives the generator of an ``around`` function. ``src/runtime/flow/around.rs`` says when."""

from collections.abc import Callable, Generator
from typing import Any

from pspages._native import Request

Around = Generator[object, None, object]


def start(
    function: Callable[[Request], object], req: Request, assigned: dict[str, Any]
) -> Around | None:
    """Runs it to its ``yield``, and notes what it has assigned on ``req``.

    None if it has answered with an internal redirect, and returned.
    """
    before = dict(vars(req))
    generator = function(req)
    name = getattr(function, "__qualname__", function)
    if not isinstance(generator, Generator):
        raise TypeError(f"{name} in `around` must be a plain generator, with one `yield`")
    try:
        next(generator)
    except StopIteration:
        if req.next is not None:
            return None
        raise RuntimeError(f"{name} in `around` has returned without a `yield`") from None
    for name, value in vars(req).items():
        # What the class works out, such as `params`, differs from one URL to the next.
        if not hasattr(type(req), name) and (name not in before or before[name] is not value):
            assigned[name] = value
    return generator


def share(req: Request, assigned: dict[str, Any]) -> None:
    vars(req).update(assigned | vars(req))


def resume(generator: Around, cause: BaseException | None) -> None:
    """Runs it to its end. Raises only an exception that is not the one it was handed."""
    try:
        if cause is None:
            next(generator)
        else:
            generator.throw(cause)
    except StopIteration:
        return
    except BaseException as error:
        if error is cause:
            return
        raise
    generator.close()
    name = getattr(generator, "__qualname__", generator)
    raise RuntimeError(f"{name} in `around` has come to a second `yield`")
