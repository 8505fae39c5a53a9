"""Has the site show the docstrings that are completed from the declared options, which the source alone lacks."""

import griffe


class MadeDocstrings(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if any(str(decorator.value).startswith("taking") for decorator in func.decorators):
            func.docstring.value = griffe.dynamic_import(func.path).__doc__
