"""One physical model of a sounder, offered in process and behind the instruments' protocols.

`serve` is public; see docs/simulator.md. Every submodule is private.
"""

from sounder_ctl.base.plugins import public_names as _public_names

__all__, __getattr__ = _public_names(__name__, {".serving": "serve"})
