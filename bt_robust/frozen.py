"""Two savings for frozen dataclasses: a quick copy, and fields that are built when first read."""

from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

Value = TypeVar("Value")


class _Plain:
    """A class whose ``__dict__`` is Python's own."""


_attributes = vars(_Plain)["__dict__"].__get__


class Deferring(_Plain):
    """A field that is given as a ``_packing`` is kept so, until someone reads it.

    To its users, the object is an ordinary dataclass. Even ``vars`` shows every field built.
    """

    _packing: ClassVar[type]

    def _unpacked(self, name: str, packed: Any) -> Any:
        """The field's real value."""
        raise NotImplementedError

    def _stored(self, name: str) -> Any:
        """A field, or its packed form while no one has read it."""
        own = _attributes(self)
        return own[name] if name in own else own["_packed"][name]

    def __post_init__(self) -> None:
        own = _attributes(self)
        if names := [name for name, value in own.items() if isinstance(value, self._packing)]:
            own["_packed"] = {name: own.pop(name) for name in names}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            own = _attributes(self)
            if name not in (packed := dict(own.get("_packed", ()))):  # copies share the old one
                return object.__getattribute__(self, name)
            value = own.setdefault(name, self._unpacked(name, packed.pop(name)))
            own["_packed"] = packed
            return value

        @property
        def __dict__(self) -> dict[str, Any]:
            if "_packed" in (own := _attributes(self)):
                fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
                own.clear()
                own.update(fields)
            return own


def copy_with(original: Value, **changes: Any) -> Value:
    """``dataclasses.replace`` for values that need no check. It does not run the checks again."""
    copy = object.__new__(type(original))
    own = _attributes(original) if isinstance(original, Deferring) else vars(original)
    vars(copy).update(own, **changes)
    return copy
