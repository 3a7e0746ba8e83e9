import pytest

import simcore
from simcore.importers import import_model


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("herg.mmt", "[[model]]\nname: herg", "a Myokit model"),
        ("herg.txt", "[[model]]\nname: herg", "a Myokit model"),
        ("hh.xml", '<model xmlns="http://www.cellml.org/cellml/1.0#"/>', "CellML"),
        ("na.xml", '<?xml version="1.0"?><!-- old --><channelml units="SI"/>', "ChannelML"),
        ("cell.hoc", "create soma", "hoc"),
        ("cell.swc", "1 1 0 0 0 5 -1", "cable.file"),
        ("notes.txt", "a channel", "neither NeuroML 2 nor NMODL"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(simcore.SettingError, match=words):
        import_model(tmp_path / name)
