"""The problem file for a user's model."""

import os
from pathlib import Path

import numpy as np

from codesign.errors import InputError
from codesign.files.conventions import note_left_out, scope_of
from codesign.files.documents import PathLike
from codesign.files.matrices import (
    Variables,
    listing,
    open_variables,
    shape_text,
    split_at_commas,
    split_subscripts,
)
from codesign.files.placeholders import MARK, guess_output_nodes
from codesign.files.problem import names_beside, names_variable
from codesign.files.reading import gathering_notes, naming, note
from codesign.files.references import split_reference
from codesign.files.starter.completion import complete
from codesign.files.starter.discovery import Found, Source, find_fields, other_points
from codesign.files.starter.draft import Draft
from codesign.files.starter.exported import exported_values, is_export
from codesign.files.starter.free_modes import free_mode_lines
from codesign.files.timing import TIMING_VARIABLES, check_timing, dead_times
from codesign.model import NAMED_BY, Problem

_LISTED_AT = {
    "state_names": ("state_node", "x"),
    "input_names": ("input_node", "u"),
    "output_names": ("C", "y"),
}


def starter_for_model(path: PathLike, *, relative_to: Path | None = None) -> str:
    """A problem file for MODEL, MODEL:struct, MODEL:A or MODEL:A,B, to be saved in `relative_to`.

    That folder defaults to the current one. Each choice is a comment and an InputWarning, and
    whatever the model does not say is marked PLACEHOLDER. Raises InputError if A is in doubt.
    """
    given = os.fspath(path)
    text, names = (given, None) if os.path.exists(given) else split_reference(given)  # noqa: PTH110, never raises
    file, folder = Path(text), relative_to or Path.cwd()
    with naming(text), gathering_notes() as notes:
        if file.suffix.lower() in (".toml", ".json"):
            raise InputError("init takes a model file, such as a .mat; this is a problem file")
        variables = open_variables(file)
        if not names and is_export(variables):
            values = exported_values(variables, _reference(Source(file, "", variables), folder))
            draft = Draft(file.stem, [f"The problem that was exported to {file.name}."], values)
        else:
            found = find_fields(file, variables, split_at_commas(names) if names else [])
            draft = _draft(file, found, folder)
    draft.about += [f"Note: {text}." for text in notes]
    return draft.text()


def _draft(file: Path, found: dict[str, Found], folder: Path) -> Draft:
    plant = found["A"].source
    outputs: dict[str, Found] = {key: found.pop(key) for key in ("C", "D") if key in found}
    problem, guessed = complete(found)
    about = f"The plant in {file.name}: {problem.plant.n} states, {problem.plant.m} inputs."
    draft = Draft(file.stem, [about], dict(guessed), remarks=dict.fromkeys(guessed, MARK))
    if "Bw" in guessed:
        draft.values["Bw"] = _reference(found["E"].source, folder)
    if "B" in found:
        inputs = found["B"].source
        if delays := dead_times(inputs.variables, inputs.name, "B"):
            draft.values["input_delay"] = _reference(inputs._replace(name=delays), folder)
    stated = {**found, **draft.values}
    for key, (source, value) in (found | outputs).items():
        draft.values[key] = _reference(source, folder)
        draft.remarks[key] = shape_text(value.shape) if value.size > 1 else f"{value.item()}"
        if key in found:
            check_timing(source.variables, source.name, key, stated, file.name)
            note_left_out(source.variables, source.name, key, found, file.name)
    # A variable called K may be anything, so it counts only in a design, which has delays too.
    if "K" in found and "tau_d" not in found:
        draft.offers["K"] = draft.values.pop("K")
        note(f"{found['K'].source} has the shape of a gain; to use it, uncomment K")
    _offer_outputs(draft, outputs, problem)
    declared, offered = free_mode_lines(problem)
    draft.values |= declared
    draft.offers |= offered
    if points := other_points(plant):
        draft.offers["points"] = _reference(plant._replace(name=points), folder)
        note("took the first model of the array; to check the others too, uncomment points")
    used = [item.source.name for item in (found | outputs).values()]
    _note_unused(plant, used + _list_names(draft, found | outputs, folder))
    if guessed:
        draft.about[0] += f" Replace each {MARK} before you trust a result."
        note(f"these are placeholders, for you to replace: {', '.join(guessed)}")
    return draft


def _offer_outputs(draft: Draft, outputs: dict[str, Found], problem: Problem) -> None:
    """A plain C may be a cost or a measurement, and only the user knows which."""
    lines = {key: draft.values.pop(key) for key in outputs}
    if "C" not in outputs:
        return
    source, C = outputs["C"].source, np.atleast_2d(outputs["C"].value)
    nodes = guess_output_nodes(C, problem.network.state_node or ())
    draft.offers |= {"C": lines["C"], "output_node": nodes}
    draft.remarks["output_node"] = MARK
    advice = "if C is what is measured, uncomment C and output_node"
    if delays := dead_times(source.variables, source.name, "C"):
        draft.offers["output_delay"] = lines["C"].removesuffix(source.name) + delays
        advice += ", with output_delay"
    if "Cz" not in draft.values:
        draft.offers |= {"Cz": lines["C"]} | ({"Dz": lines["D"]} if "D" in lines else {})
        weights = " and delete Q and R" * bool(draft.values.keys() & {"Q", "R"})
        advice += f"; if it is the cost, uncomment Cz{' and Dz' * ('D' in lines)}{weights}"
    names = " and ".join(str(item.source) for item in outputs.values())
    note(f"{names} {'were' if 'D' in outputs else 'was'} not used, so K sees every state: {advice}")
    note_left_out(source.variables, source.name, "C", (), source.path.name)


def _list_names(draft: Draft, found: dict[str, Found], folder: Path) -> list[str]:
    """Refer to the model's names, and show them to whoever assigns nodes. Gives their variables."""
    used = []
    for key, (listed_at, letter) in _LISTED_AT.items():
        role = NAMED_BY[key][0]
        source = found.get(role, found["A"]).source
        if not (stored := names_variable(source.variables, source.name, key)):
            continue
        used.append(stored)
        if role in found and (names := names_beside(source.variables, source.name, key)):
            draft.lists[listed_at] = [f"  {letter}{i}: {text}" for i, text in enumerate(names, 1)]
            whole = not split_subscripts(source.name)[1]
            lines = draft.values if role in draft.values else draft.offers
            lines[key] = _reference(source._replace(name=stored), folder) if whole else names
    return used


def _note_unused(plant: Source, used: list[str]) -> None:
    taken = {split_subscripts(name)[0] for name in used}
    scope = scope_of(plant.name)
    if plant.variables[plant.name].of_model:  # each is zero, is used, or has a note of its own
        taken |= {scope + name for name in TIMING_VARIABLES}
    if "Kd" in plant.variables and "Ko" in plant.variables:  # an old export repeats K in them
        taken |= {"Kd", "Ko", "name"}
    packing = (f"{scope}ABCD", f"{scope}nx") if f"{scope}ABCD" in plant.variables else ()
    rest: Variables = {
        name: item
        for name, item in plant.variables.items()
        if name not in taken and scope_of(name) == scope and name not in packing
    }
    if rest:
        note(f"not used: {listing(rest)}")


def _reference(source: Source, folder: Path) -> str:
    """Relative, unless the two places share only the root, or not even a drive."""
    file, start = source.path.parent.resolve() / source.path.name, folder.resolve()
    if file.parts[:2] == start.parts[:2]:
        file = Path(os.path.relpath(file, start))
    return file.as_posix() + (f":{source.name}" if source.name else "")
