"""A forecaster's docstring follows its model's, as its signature does."""

import inspect

#: The parameters that a forecaster may have beside its model's.
OWN_PARAMETERS = {
    "round_counts": "Whether to round ``y`` first.",
    "as_panel": "Whether the instances of a panel are fitted together, as one model's series.",
}


def with_model_sections(text: str, model: type, parameters: list[str]) -> str:
    summary, heading, examples = inspect.cleandoc(text).partition("Examples\n")
    name = f"harlearn.{model.__name__}"
    entries = [
        f"{', '.join(p for p in parameters if p not in OWN_PARAMETERS)}\n    As in `{name}`."
    ]
    entries += [
        f"{p} : bool, default False\n    {OWN_PARAMETERS[p]}"
        for p in parameters
        if p in OWN_PARAMETERS
    ]
    sections = {
        "Parameters": "\n".join(entries),
        "Attributes": f"estimator_ : {model.__name__}\n    The fitted model.",
        "See Also": f"{name} : What it wraps.",
    }
    middle = "".join(f"{title}\n{'-' * len(title)}\n{body}\n\n" for title, body in sections.items())
    return summary + middle + heading + examples
