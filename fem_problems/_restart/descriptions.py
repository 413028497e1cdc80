"""Elements and plain values as JSON. Reading them runs no code from the file."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import skfem


def describe_element(element: Any) -> dict[str, Any]:
    if isinstance(element, skfem.ElementDG):
        return {"type": "ElementDG", "of": [describe_element(element.elem)]}
    if isinstance(element, skfem.ElementVector):
        inner = describe_element(element.elem)
        return {"type": "ElementVector", "of": [inner], "number": int(element.dim)}
    if isinstance(element, skfem.ElementComposite):
        return {"type": "ElementComposite", "of": list(map(describe_element, element.elems))}
    degree = {"number": int(element.p)} if hasattr(element, "p") else {}
    return {"type": type(element).__name__} | degree


def element_name(description: Mapping[str, Any]) -> str:
    parts = [*map(element_name, description.get("of", ())), str(description.get("number", ""))]
    return f"{description['type']}({', '.join(filter(None, parts))})"


def build_element(description: Mapping[str, Any]) -> skfem.Element | None:
    """None unless it is one of scikit-fem's own."""
    kind = getattr(skfem.element, description["type"], None)
    parts = list(map(build_element, description.get("of", ())))
    if not (isinstance(kind, type) and issubclass(kind, skfem.Element)) or None in parts:
        return None
    return kind(*parts, *[description["number"]] if "number" in description else ())


def describe_value(value: Any) -> Any:
    """Raises TypeError for a function, and for any other object that is not data."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real | np.bool_):
        return int(value) if isinstance(value, Integral | np.bool_) else float(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": value.tolist()}
    if type(value) in (tuple, list):
        return {type(value).__name__: list(map(describe_value, value))}
    if isinstance(value, Mapping):
        return {"dict": [list(map(describe_value, item)) for item in value.items()]}
    raise TypeError(type(value).__name__)


def build_value(description: Any) -> Any:
    if not isinstance(description, dict):
        return description
    ((kind, parts),) = description.items()
    if kind == "array":
        return np.array(parts)
    if kind == "dict":
        return {build_value(key): build_value(value) for key, value in parts}
    return {"tuple": tuple, "list": list}[kind](map(build_value, parts))
