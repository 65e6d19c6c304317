"""What each SBML species, parameter and compartment size becomes, and what its id means."""

import math
import warnings
from typing import Any

from simcore._errors import InputError, SimcoreWarning, located, unknown
from simcore._expressions.parser import KEYWORDS
from simcore._loading.sbml.document import unsupported
from simcore._loading.sbml.mathml import MathWriter, Text, call, infix, number

_RESERVED = ("t", *KEYWORDS)
_RESERVED_IN_RESULTS = ("scenario", "run", "time", "date")


class Quantities:
    """Fills the sections `compartments`, `levels`, `parameters` and `derived` of a declaration.

    A species is stored as an amount. In mathematics its id is a concentration, unless it has only
    substance units.
    """

    def __init__(self, model: Any) -> None:
        self.compartments: dict[str, float | str] = {}
        self.levels: dict[str, dict[str, float | str]] = {}
        self.parameters: dict[str, float] = {}
        self.derived: dict[str, str] = {}
        self.species = _by_id(model.getListOfSpecies())
        self.reactions = _by_id(model.getListOfReactions())
        rules = list(model.getListOfRules())
        self.rules = {rule.getVariable(): rule.getMath() for rule in rules if not rule.isRate()}
        self.rate_rules = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        self._sizes = _by_id(model.getListOfCompartments())
        self._all = {**self.species, **self._sizes, **_by_id(model.getListOfParameters())}
        self._assigned = {a.getSymbol(): a.getMath() for a in model.getListOfInitialAssignments()}
        self._set_by_events = {
            each.getVariable()
            for event in model.getListOfEvents()
            for each in event.getListOfEventAssignments()
        }
        self._stoichiometries = {
            reference.getId(): reference.getStoichiometry()
            for reaction in self.reactions.values()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId()
        }
        self._math = MathWriter(_by_id(model.getListOfFunctionDefinitions()), self._define)
        self._taken = {*self._all, *self.reactions, *_RESERVED}
        self._names = {id: self._rename(id) for id in (*self._all, *self.reactions)}
        self._made: dict[tuple[str, str], str] = {}
        self._switches: dict[str, tuple[str, str]] = {}
        self._concentrations: dict[str, str] = {}
        self._changing = {*self.rules, *self.rate_rules, *self._set_by_events}
        for id in sorted({*self._changing, *self._assigned} - self._all.keys()):
            if id in self._stoichiometries:
                raise unsupported(f"the variable stoichiometry {id!r}")
            raise unknown("species, parameter or compartment", id, self._all)
        for id, element in self._all.items():
            with located(f"{element.getElementName()} {id!r}"):
                self._declare(id)

    def name(self, id: str) -> str:
        return self._names[id]

    def fresh(self, stem: str) -> str:
        """A name that nothing else has."""
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

    def reacts(self, id: str) -> bool:
        """Whether reactions change this species."""
        if id not in self.species:
            raise unknown("species", id, self.species)
        species = self.species[id]
        if species.getBoundaryCondition():
            return False
        if species.getConstant() or id in self.rules or id in self.rate_rules:
            raise InputError(
                f"the species {id!r} is constant or follows a rule, so a reaction cannot change "
                'it. Give it boundaryCondition="true".'
            )
        return True

    def write(self, tree: Any, *, initially: bool = False) -> Text:
        time = number(0) if initially else Text("t")
        return self._math.write(tree, lambda id: self._meaning(id, initially), time)

    def rate(self, id: str, *, initially: bool = False) -> Text:
        """A reaction's kinetic law. Its local parameter k becomes the parameter `id_k`."""
        law = self.reactions[id].getKineticLaw()
        if law is None:
            raise InputError("it has no kinetic law.")
        own = _by_id(law.getParameter(at) for at in range(law.getNumParameters()))

        def meaning(used: str) -> Text:
            if used not in own:
                return self._meaning(used, initially)
            if (id, used) not in self._made:
                self._made[id, used] = self.fresh(f"{id}_{used}")
                self.parameters[self._made[id, used]] = _value(own[used])
            return Text(self._made[id, used])

        return self._math.write(law.getMath(), meaning, number(0) if initially else Text("t"))

    def assignment(self, id: str, tree: Any, alongside: set[str]) -> dict[str, str]:
        """What an event sets in order to give `id` this value."""
        if id in self.rules or self._all[id].getConstant():
            raise InputError(f"it sets {id!r}, which is constant or follows a rule.")
        if self._size_of(id) in alongside:
            raise unsupported(f"setting both the concentration {id!r} and its compartment's size")
        if id in self._concentrations:
            return {self._concentrations[id]: self.write(tree).text}
        value = self._amount(id, self.write(tree), False).text
        if id in self._switches:
            return dict(zip(self._switches[id], ("1", value), strict=True))
        return {self.name(id): value}

    def _rename(self, id: str) -> str:
        kinds = self.species, self.rules, self.rate_rules, self.reactions
        recorded = any(id in kind for kind in kinds)
        if id not in _RESERVED and not (recorded and id in _RESERVED_IN_RESULTS):
            return id
        name = self.fresh(f"{id}_")
        warnings.warn(f"{id!r} is reserved, so it is named {name!r}.", SimcoreWarning, stacklevel=2)
        return name

    def _declare(self, id: str) -> None:
        name, species = self.name(id), self.species.get(id)
        if id in self.rules:
            self.derived[name] = self._amount(id, self.write(self.rules[id]), False).text
            return
        if id in self.rate_rules:
            self._declare_level(id)
            return
        if not (species or id in self._assigned or id in self._set_by_events or self._given(id)):
            return  # a size or a value that is left out matters only if it is used
        start = self._start(id)
        plain = isinstance(start, float)
        held = not species or species.getBoundaryCondition() or species.getConstant()
        steady_count = species and plain and start % 1 == 0 and id not in self._set_by_events
        if not held or steady_count:
            self.compartments[name] = self._made.get((id, " initial"), start)
        elif id in self._set_by_events and (not plain or self._assigned or id in self._sizes):
            # Its first value is worked out or used elsewhere, so must outlast the events.
            self._switches[id] = self.fresh(f"{id}_is_set"), self.fresh(f"{id}_set_to")
            self.parameters |= dict.fromkeys(self._switches[id], 0)
            parts = (*map(Text, self._switches[id]), self._initial(id))
            self.derived[name] = call("where", *parts).text
        elif species and self._assigned:
            self.derived[name] = self._initial(id).text
        elif isinstance(start, float):
            self.parameters[name] = start
        else:
            self.derived[name] = start

    def _declare_level(self, id: str) -> None:
        """The rule of a concentration gives the change of that, and not of the amount."""
        if self._all[id].getConstant():
            raise InputError("it is constant, but has a rate rule.")
        name, size, change = self.name(id), self._size_of(id), self.write(self.rate_rules[id])
        if size in self.rules:
            # How fast that size changes is not known, so the amount is derived.
            own = self._concentrations[id] = self.fresh(f"{id}_concentration")
            self.levels[own] = {"value": self._meaning(id, True).text, "change": change.text}
            self.derived[name] = self._amount(id, Text(own), False).text
            return
        change = self._amount(id, change, False)
        if size in self.rate_rules:
            swelling = infix("*", self._meaning(id, False), self.write(self.rate_rules[size]))
            change = infix("+", change, swelling)
        start = self._start(id)
        self.levels[name] = {
            "value": self._made.get((id, " initial"), start),
            "change": change.text,
        }

    def _given(self, id: str) -> bool:
        return self._all[id].isSetSize() if id in self._sizes else self._all[id].isSetValue()

    def _start(self, id: str) -> float | str:
        """The stored value at time 0: a number, or an expression of parameters."""
        element = self._all[id]
        if id in self.rules or id in self._assigned:
            tree = self.rules[id] if id in self.rules else self._assigned[id]
            return self._amount(id, self.write(tree, initially=True), True).text
        if id in self._sizes:
            if not element.isSetSize():
                message = f"the compartment {id!r} has no size, so it is taken as 1."
                warnings.warn(message, SimcoreWarning, stacklevel=2)
            return element.getSize() if element.isSetSize() else 1.0
        if id not in self.species:
            return _value(element)
        if element.isSetInitialAmount():
            return element.getInitialAmount()
        if not element.isSetInitialConcentration():
            raise InputError("it has no initial amount, concentration or assignment.")
        size = self._meaning(element.getCompartment(), True)
        return infix("*", number(element.getInitialConcentration()), size).text

    def _initial(self, id: str) -> Text:
        """A name for the stored value at time 0."""
        if not (id in self.species or id in self._changing):
            return Text(self.name(id))
        if (id, " initial") not in self._made:
            name = self._made[id, " initial"] = self.fresh(f"{id}_initial")
            if isinstance(start := self._start(id), float):
                self.parameters[name] = start
            else:
                self.derived[name] = start
            if self.name(id) in self.compartments:
                self.compartments[self.name(id)] = name
            if self.name(id) in self.levels:
                self.levels[self.name(id)]["value"] = name
        return Text(self._made[id, " initial"])

    def _meaning(self, id: str, initially: bool) -> Text:
        if id in self._stoichiometries:
            return number(self._stoichiometries[id])
        if id in self.reactions:
            if (key := (id, f" rate {initially}")) not in self._made:
                self._made[key] = self.fresh(f"{id}_rate")
                self.derived[self._made[key]] = self.rate(id, initially=initially).text
            return Text(self._made[key])
        if id not in self._all:
            raise unknown("id", id, [*self._all, *self.reactions])
        defined = any(id in each for each in (self.species, self._changing, self._assigned))
        if not (defined or self._given(id) or id in self.parameters):
            self.parameters[self.name(id)] = float(self._start(id))
        stored = self._initial(id) if initially else Text(self.name(id))
        size = self._size_of(id)
        return infix("/", stored, self._meaning(size, initially)) if size else stored

    def _size_of(self, id: str) -> str | None:
        """The compartment in which this id is a concentration, if it is one."""
        species = self.species.get(id)
        if species is None or species.getHasOnlySubstanceUnits():
            return None
        if (size := species.getCompartment()) not in self._sizes:
            raise unknown("compartment", size, self._sizes)
        return None if self._sizes[size].getSpatialDimensionsAsDouble() == 0 else size

    def _amount(self, id: str, value: Text, initially: bool) -> Text:
        size = self._size_of(id)
        return infix("*", value, self._meaning(size, initially)) if size else value

    def _define(self, stem: str, value: Text) -> Text:
        self.derived[name := self.fresh(stem)] = value.text
        return Text(name)


def _by_id(elements: Any) -> dict[str, Any]:
    return {element.getId(): element for element in elements}


def _value(parameter: Any) -> float:
    if not parameter.isSetValue() or not math.isfinite(parameter.getValue()):
        raise InputError(f"the parameter {parameter.getId()!r} has no finite value.")
    return parameter.getValue()
