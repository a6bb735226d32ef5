"""How a setting is declared. Nothing here imports pydantic, so that `--help` stays quick."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin


@dataclass(frozen=True, eq=False)
class About:
    """What is said of a setting beside its type and its default."""

    help: str
    metavar: str = ""
    """What the flag's value is. FILE and FOLDER are paths, relative to a study file."""
    example: object = None
    """For the template, where there is no default to show."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """Keywords of pydantic's `Field`."""
    singular: str = ""
    """The name of a list's or a table's repeatable flag, which a study file may use too."""
    also: str = ""
    """A second name."""
    off: str = ""
    """The flag that turns a switch off."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """Other words for its choices."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from typing import Annotated

        from pydantic import Field

        limits: dict[str, Any] = dict(self.limits)
        return handler.generate_schema(Annotated[source, Field(**limits)])


@dataclass(frozen=True)
class Setting:
    """A declared setting."""

    name: str
    type: Any
    default: Any
    """`...` if the setting is required."""
    about: About
    group: "type[object]"

    @property
    def names(self) -> list[str]:
        """Every name that it answers to."""
        return [name for name in (self.name, self.about.singular, self.about.also) if name]

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        return "--" + (self.about.singular or self.name).replace("_", "-")

    @property
    def is_list(self) -> bool:
        """Whether it takes several values, of which one may be given bare."""
        return get_origin(self.type) is list

    @property
    def is_table(self) -> bool:
        """Whether it maps names to texts. Its flag takes one NAME=TEXT at a time."""
        return get_origin(self.type) is dict

    @property
    def kinds(self) -> list[Any]:
        """The types that a value, or a list's item, may have."""
        one = get_args(self.type)[0] if self.is_list else self.type
        each = get_args(one) if get_origin(one) in (Union, UnionType) else [one]
        return [kind for kind in each if kind is not NoneType]

    @property
    def choices(self) -> list[str]:
        """The words that it may be."""
        literals = (kind for kind in self.kinds if get_origin(kind) is Literal)
        return [word for literal in literals for word in get_args(literal)]


@cache
def declared(*groups: "type[object]") -> dict[str, Setting]:
    """The settings of some groups, or of models made from groups, by name."""
    return {one.name: one for group in groups for one in _settings(group)}


def _settings(model: "type[object]") -> Iterator[Setting]:
    for group in reversed(model.__mro__):
        for name, hint in getattr(group, "__annotations__", {}).items():
            for about in getattr(hint, "__metadata__", ()):
                if isinstance(about, About):
                    yield Setting(name, hint.__origin__, vars(group).get(name, ...), about, group)
