"""A forecaster's docstring follows its model's, as its signature does."""

import inspect


def with_model_sections(text: str, model: type, parameters: list[str]) -> str:
    summary, heading, examples = inspect.cleandoc(text).partition("Examples\n")
    name = f"harlearn.{model.__name__}"
    entries = [f"{', '.join(p for p in parameters if p != 'round_counts')}\n    As in `{name}`."]
    if "round_counts" in parameters:
        entries.append("round_counts : bool, default False\n    Whether to round ``y`` first.")
    sections = {
        "Parameters": "\n".join(entries),
        "Attributes": f"estimator_ : {model.__name__}\n    The fitted model.",
        "See Also": f"{name} : What it wraps.",
    }
    middle = "".join(f"{title}\n{'-' * len(title)}\n{body}\n\n" for title, body in sections.items())
    return summary + middle + heading + examples
