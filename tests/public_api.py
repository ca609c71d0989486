"""Describe the public names and signatures as plain data, to record or to check a release.

``python -m tests.public_api > tests/data/api_N.json`` records one. A record is never remade.
"""

import inspect
import json

import hwf_sklearn


def signature(function):
    """List each parameter's name, kind and default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [
            parameter.name,
            parameter.kind.name,
            None if parameter.default is parameter.empty else repr(parameter.default),
        ]
        for parameter in parameters
    ]


def own_methods(cls):
    """Name the public methods that this package defines; the inherited ones are not its promise."""
    owners = [base for base in cls.__mro__ if base.__module__.startswith("hwf_sklearn")]
    names = {name for base in owners for name in vars(base)}
    public = (name for name in names if name == "__getitem__" or not name.startswith("_"))
    generated = ("set_fit_request", "set_score_request")  # by scikit-learn, from the signatures
    return sorted(name for name in public if callable(getattr(cls, name)) and name not in generated)


def describe(module=hwf_sklearn):
    """Map each dotted public name to its signature."""
    found = {}
    for name in module.__all__:
        item, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            found |= describe(item)
        elif inspect.isclass(item):
            found[path] = signature(item.__init__)
            found |= {
                f"{path}.{method}": signature(getattr(item, method)) for method in own_methods(item)
            }
        else:
            found[path] = signature(item)
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
