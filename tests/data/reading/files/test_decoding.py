import pytest

from smcpop.errors import DataError


@pytest.mark.parametrize(("name", "encoding"), [("Численность тли", "cp1251"), ("アブラムシの個体数", "cp932")])
def test_other_scripts_are_detected(read, name, encoding):
    assert list(read(f"week,{name}\n1,5\n2,6\n".encode(encoding)).columns) == [name]


def test_a_given_encoding_wins(read):
    with pytest.raises(DataError, match="Poèet.*--encoding"):
        read("week,Počet\n1,5\n2,6\n".encode("cp1250"), columns="Počet")
    assert list(read("week,Počet\n1,5\n2,6\n".encode("cp1250"), encoding="cp1250").columns) == ["Počet"]


@pytest.mark.parametrize("encoding", ["mac_roman", "cp1252"])
@pytest.mark.parametrize(
    "name",
    ["Densité", "Lièvres", "Größe", "Vögel", "Mäuse", "Hühner", "Número", "Arañas", "Pájaros", "Población", "Écureuils"]
    + [
        "Gæs",
        "Ørred",
        "Sjöfågel",
        "População",
        "Guêpes",
        "Temp (°C)",
        "Nombre d’œufs",
        "Città",
        "Crías",
        "Bird’s nests",
    ],
)
def test_mac_roman_is_told_from_windows(read, name, encoding):
    assert list(read(f"week,{name}\n1,5\n2,6\n".encode(encoding)).columns) == [name]
