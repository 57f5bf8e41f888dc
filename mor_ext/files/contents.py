"""Which of a file's variables is which matrix of the model. Nothing doubtful is guessed."""

import re
from collections.abc import Mapping
from typing import Any, NoReturn

from .formats.variables import Unusable, Variables, dimensions

_ROLES = {"a": "A", "b": "B", "c": "C", "d": "D", "e": "E", "ts": "dt", "dt": "dt"}


class Contents:
    """The variables of a file, looked up by their role in a model.

    A settles the scope: the other matrices are sought in its struct, then in those around it.
    """

    def __init__(self, source: str, variables: Variables, names: Any) -> None:
        self.source, self.variables, self.names = source, variables, _checked_names(names)
        self.scope = ""
        self.name_of_A = self._find_A()
        self.scope = _scope(self.name_of_A)

    def refuse(self, problem: str) -> NoReturn:
        listed = [f"{name} ({_describe(value)})" for name, value in self.variables.items()]
        if len(listed) > 40:
            listed[40:] = [f"{len(listed) - 40} more"]
        holds = ", ".join(listed) or "nothing"
        raise ValueError(f"{self.source}: {problem}. It holds {holds}") from None

    def passing(self, **more: str | None) -> str:
        """The `names` argument with some additions, ready to paste."""
        return f"names={ {**self.names, **more} }".replace("'", '"')

    def get(self, role: str) -> Any:
        """The array or sparse matrix for a role, or None if the model does without."""
        name = self.name_of_A if role == "A" else self.name_of(role)
        if name is None:
            return None
        value = self.variables[name]
        if isinstance(value, Unusable):
            self.refuse(f"{name} is {value.kind}; {value.remedy}")
        if isinstance(value, list) and value:
            self.refuse(f"{name} is text; pass {self.passing(**{role: '...'})} to name the numbers")
        if isinstance(value, list):
            return None
        given = self.names.get(role) or ""
        return value.T if given.endswith(".T") and self._spelled(given) is None else value

    def name_of(self, role: str) -> str | None:
        """The variable that has a role, by the user's word or else by its own name."""
        if role in self.names:
            given = self.names[role]
            if given is None:
                return None
            name = self._spelled(given) or self._spelled(given.removesuffix(".T"))
            return name or self.refuse(
                f"there is no variable {given}, which names gives for {role}"
            )
        leaves = ("Ts", "dt") if role == "dt" else (role,)
        found = self._called(*leaves, scope=self.scope)
        outer = self.scope
        while outer and not found:
            outer = _scope(outer)
            if role == "dt" or not self._called("A", scope=outer):
                found = self._called(*leaves, scope=outer)
        used = {self._spelled(name) for name in self.names.values() if name}
        found = [name for name in found if name not in used]
        if role != "dt" and (sibling := self._sibling(self.name_of_A, role)):
            self.refuse(
                f"{sibling} may be the model's {role}; pass {self.passing(**{role: sibling})}"
                + (f", or {self.passing(**{role: None})} if there is none" if role in "DE" else "")
            )
        return self._only(found, role)

    def text(self, leaf: str) -> list[str]:
        """The strings of a variable next to A, if there is such a one."""
        found = [self.variables[name] for name in self._called(leaf, scope=self.scope)]
        return found[0] if found and isinstance(found[0], list) else []

    def rule_out_other_forms(self, shape: tuple[int, ...]) -> None:
        """Refuse to leave out a matrix of A's shape whose name makes it part of the model."""

        def like(pattern: str) -> list[str]:
            found = self._called(pattern, scope=self.scope)
            return [name for name in found if getattr(self.variables[name], "shape", ()) == shape]

        masses = like(r"(e|m|mass)(_.*|mat|matrix|\d)?")
        if masses and "E" not in self.names and self.name_of("E") is None:
            self.refuse(
                f"{masses[0]} may be a mass matrix; pass {self.passing(E=masses[0])} if the model "
                f"is {masses[0]} x' = A x + B u, or else {self.passing(E=None)}"
            )
        delayed = like("a_?[d1]")
        if delayed and "A" not in self.names and self._called("tau|delay", scope=self.scope):
            self._refuse_delay(self.name_of_A, delayed[0])

    def _find_A(self) -> str:
        if "A" in self.names:
            return str(self.name_of("A"))
        if name := self._only(self._called("A"), "A"):
            return name
        if self._called("M") and self._called("K"):
            self.refuse(
                "this is a second-order model, M q'' + D q' + K q = B u with D the damping; build "
                "its first-order form, with x = (q, q'), E = [I 0; 0 M], A = [0 I; -K -D], "
                "B = [0; B] and C = [C 0], and pass that to SparseStateSpace"
            )
        if self._called("A0") and self._called("A1") and self._called("tau|delay"):
            self._refuse_delay(self._called("A0")[0], self._called("A1")[0])
        for name, value in self.variables.items():
            if isinstance(value, Unusable) and re.search(
                r"(ss|tf|zpk) object|pickled|zip", value.kind
            ):
                self.refuse(f"{name} is {value.kind}; {value.remedy}")
        guesses = [{r: self._sibling(name, r) for r in "ABCDE"} for name in self.variables]
        guess = next((g for g in guesses if g["B"]), dict.fromkeys("ABC", "..."))
        names = {role: name for role, name in guess.items() if name and role not in self.names}
        self.refuse(f"there is no variable A; say which is which, as in {self.passing(**names)}")

    def _refuse_delay(self, present: str, delayed: str) -> NoReturn:
        self.refuse(
            f"this is a model with a delay, in {delayed}; build a DelayStateSpace from its sampled "
            f"matrices, or pass {self.passing(A=present)} to leave the delayed term out"
        )

    def _called(self, *patterns: str, scope: str | None = None) -> list[str]:
        """The variables whose own name, without the struct's, matches in any letter case."""
        return [
            name
            for name in self.variables
            if re.fullmatch("|".join(patterns), _leaf(name), re.I) and scope in (None, _scope(name))
        ]

    def _spelled(self, given: str) -> str | None:
        """The variable that the user means: by its full name if possible, and in its own case."""
        for fold in str, str.lower:
            for prefix in f"{self.scope}.", "":
                if found := [n for n in self.variables if fold(n) == fold(prefix + given)]:
                    return self._only(found, given)
        return self._only(self._called(re.escape(given)), given)

    def _sibling(self, name: str, role: str) -> str | None:
        """Df for Af, or sys_d for sys_a: the variable named for a role as `name` is for A."""
        leaf = _leaf(name)
        for match in re.finditer("[Aa]", leaf if len(leaf) > 1 else ""):
            letter = role if match[0] == "A" else role.lower()
            other = name.removesuffix(leaf) + leaf[: match.start()] + letter + leaf[match.end() :]
            if other in self.variables:
                return other
        return None

    def _only(self, found: list[str], role: str) -> str | None:
        """The one candidate, where a scalar `a` is no rival to a matrix `A`."""
        if any(_leaf(name) == role and not self._is_scalar(name) for name in found):
            found = [name for name in found if _leaf(name) == role or not self._is_scalar(name)]
        if role == "dt" and len({repr(self.variables[name]) for name in found}) == 1:
            return found[0]
        if len(found) > 1:
            key = next((key for key, given in self.names.items() if given == role), role)
            self.refuse(
                f"{' and '.join(found)} could each be {key}; choose one, as in "
                + self.passing(**{key: found[0]})
            )
        return found[0] if found else None

    def _is_scalar(self, name: str) -> bool:
        value = self.variables[name]
        return isinstance(value, list) or set(getattr(value, "shape", [0])) <= {1}


def _checked_names(names: Any) -> dict[str, str | None]:
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise TypeError(f'names must be a dict such as {{"A": "Af"}}, not {type(names).__name__}')
    checked = {}
    for key, name in names.items():
        role = _ROLES.get(str(key).lower())
        if role is None or role in checked:
            raise ValueError(f"the keys of names are A, B, C, D, E and dt, once each, not {key!r}")
        if not isinstance(name, str) and (name is not None or role in "ABC"):
            raise TypeError(f"names[{key!r}] must be the name of a variable, not {name!r}")
        checked[role] = name
    return checked


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _describe(value: Any) -> str:
    if isinstance(value, Unusable):
        return value.kind
    if isinstance(value, list):
        return "text"
    return dimensions(value.shape) + (" complex" if value.dtype.kind == "c" else "")
