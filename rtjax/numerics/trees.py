"""A base for classes that are to pass through `jax.jit`, `jax.vmap` and `jax.grad`."""

from copy import copy
from typing import Any, ClassVar, Self

import jax

from rtjax.errors import InputError, suggest


class Node:
    """A pytree whose children are its attributes, but for those named ``static``. So is every subclass."""

    static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flattened, cls._unflattened)

    def replace(self, **changes: Any) -> Self:
        """A copy with these attributes changed. The values may be traced."""
        for name in changes.keys() - vars(self).keys():
            known = [name for name in vars(self) if not name.startswith("_")]
            raise InputError(f"A {type(self).__name__} has no {name!r} to replace. {suggest(name, known)}")
        node = copy(self)
        vars(node).update(changes)
        return node

    def _flattened(self) -> tuple[Any, Any]:
        names = tuple(sorted(vars(self).keys() - set(self.static)))
        children = [(jax.tree_util.GetAttrKey(name), vars(self)[name]) for name in names]
        return children, (names, tuple(vars(self)[name] for name in self.static))

    @classmethod
    def _unflattened(cls, fixed: Any, children: Any) -> Self:
        node = object.__new__(cls)
        vars(node).update(zip((*fixed[0], *cls.static), (*children, *fixed[1]), strict=True))
        return node


def as_tree(function: Any) -> Any:
    """A plain function becomes a pytree without leaves. One that is a pytree already keeps its data as leaves."""
    is_plain = jax.tree_util.treedef_is_leaf(jax.tree.structure(function)) and jax.tree.leaves(function)
    return jax.tree_util.Partial(function) if is_plain else function
