"""What a protocol file means: reading it, and compiling it to a `Problem`."""

from qkdrate.language.scope import evaluate_number
from qkdrate.protocol.document.schema import json_schema
from qkdrate.protocol.file import ProtocolFile, read_protocol

__all__ = ["ProtocolFile", "evaluate_number", "json_schema", "read_protocol"]
