"""YAML and JSON as people save them, and the vocabulary of fields that checks what they hold."""

from simcore.documents.reading import (
    MAX_ALIASED,
    MAX_DEPTH,
    MODEL_SUFFIXES,
    decode,
    dump,
    parse,
    read,
)

__all__ = ["MAX_ALIASED", "MAX_DEPTH", "MODEL_SUFFIXES", "decode", "dump", "parse", "read"]
