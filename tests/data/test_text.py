import shlex
from types import SimpleNamespace

import pytest

from smcpop.data import text


@pytest.mark.parametrize("word", ["plot=A", "High Fen", "O'Neil", "a&b", "N (per m²)", "$HOME", 'say "hi"', "a\\b", ""])
def test_a_quoted_word_comes_back_whole(word):
    assert shlex.split(text.shell_word(word)) == [word]


@pytest.mark.parametrize(
    ("word", "quoted"), [("My runs\\a", '"My runs\\a"'), ("runs\\", '"runs\\\\"'), ('a "b"', '"a \\"b\\""')]
)
def test_windows_gets_double_quotes_alone(monkeypatch, word, quoted):
    monkeypatch.setattr(text, "os", SimpleNamespace(name="nt"))
    assert text.shell_word(word) == quoted
