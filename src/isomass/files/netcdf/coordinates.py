"""What a coordinate measures: which axis, in which unit and which way, or an angle."""

import re

from isomass.errors import InputError
from isomass.files.contents import in_degrees
from isomass.files.data import metres_in
from isomass.files.netcdf.view import Variable

_ANGLE_NAME = re.compile(r"(^|_)(r?lon|r?lat|xlong|xlat|longitude|latitude)($|_)", re.IGNORECASE)
_ANGLE_UNIT = re.compile(  # Degrees of temperature are none.
    r"rad|(?=deg|\N{DEGREE SIGN})(?!(deg(rees?)?|.)[ _]?([ckf]|celsius|kelvin|fahrenheit)\b)"
)
_NAMES = {
    "X": re.compile(r"x[ct]?|x_\w+|easting|east"),
    "Y": re.compile(r"y[ct]?|y_\w+|northing|north"),
    "Z": re.compile(r"z[ct]?|z_\w+"),
}
_WORDS = {
    "X": re.compile(r"x([ctuv]|[cg]?\d*d?|coord\w*|pos\w*|grid)|eastings?"),
    "Y": re.compile(r"y([ctuv]|[cg]?\d*d?|coord\w*|pos\w*|grid)|northings?"),
    "Z": re.compile(r"z([ct]?|coord\w*|pos\w*)"),
}
_LEVELS = re.compile(r"sigma|hybrid|sleve|ln_pressure|(^|[ _])s[ _-]coord|level[ _]number|eta lev")


def axis_of(variable: Variable, listed: bool = False) -> str:
    """Return "X", "Y" or "Z" for a projected coordinate, and "" for any other variable.

    Names count for more if the variable is `listed` as a coordinate by another.
    """
    if not variable.is_numeric or is_angle(variable) or " since " in variable.unit:
        return ""
    if marked := re.fullmatch(r"projection_([xyz])_coordinate", variable.text("standard_name")):
        return marked[1].upper()
    marks = (variable.text(key).upper() for key in ("axis", "cartesian_axis"))
    if letter := next(filter(None, marks), ""):
        return letter if letter in _NAMES else ""
    name = variable.name.lower()
    if variable.is_coordinate or "_" not in name:
        for letter, form in _NAMES.items():
            if form.fullmatch(name):
                return letter
    if not listed or variable.is_coordinate or not may_be_length(variable):
        return ""
    for label in (variable.name, variable.text("long_name")):
        words = re.split(r"[\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())
        found = [letter for letter, form in _WORDS.items() if any(map(form.fullmatch, words))]
        if len(found) == 1:
            return found[0]
    return ""


def may_be_length(variable: Variable) -> bool:
    """Return whether a variable's unit is a length, or says nothing."""
    return variable.unit in ("", "1") or metres_in(variable.unit) is not None


def counts_layers(variable: Variable) -> bool:
    """Return whether a vertical coordinate is no position: a sigma, a pressure or a number."""
    labels = (variable.name, variable.text("standard_name"), variable.text("long_name"))
    return (
        "formula_terms" in variable.attrs
        or not may_be_length(variable)
        or bool(_LEVELS.search(variable.text("standard_name")))
        or (metres_in(variable.unit) is None and bool(_LEVELS.search(" ".join(labels).lower())))
    )


def direction_of(variable: Variable) -> str:
    """Return "up" or "down" for a vertical coordinate that says which way it grows, else ""."""
    if (way := variable.text("positive").lower()) in ("up", "down"):
        return way
    kind = variable.text("standard_name").partition("_")[0]
    return {"depth": "down", "height": "up", "altitude": "up"}.get(kind, "")


def is_angle(variable: Variable) -> bool:
    """Return whether a coordinate is a longitude or a latitude. Its unit outranks its names."""
    if unit := variable.unit.lower():
        return bool(_ANGLE_UNIT.match(unit))
    if standard := variable.text("standard_name"):
        return names_an_angle(standard)
    return names_an_angle(variable.name) or names_an_angle(variable.text("long_name"))


def is_place_on_sphere(variable: Variable) -> bool:
    """Return whether a variable is an angle of position, and not a direction or a temperature."""
    name = variable.text("standard_name") or variable.name
    return is_angle(variable) and (
        names_an_angle(re.sub("(?<=lon|lat)(?=[A-Z])", "_", name))
        or variable.is_coordinate
        or bool(re.fullmatch(r"degrees?_?(east|north|e|n)", variable.unit.lower()))
    )


def names_an_angle(name: str) -> bool:
    """Return whether a name is that of a longitude or a latitude."""
    return bool(_ANGLE_NAME.search(name))


def angle_error(variable: Variable) -> InputError:
    """Return the error that refuses a coordinate that is an angle."""
    unit = variable.unit
    return in_degrees(f"{variable.name} is in {unit}" if unit else f"see {variable.name}")
