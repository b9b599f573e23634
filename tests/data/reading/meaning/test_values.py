def test_one_column_shows_the_decimal_mark_of_another(read):
    assert read("week;a;b\n1;1.234;2,5\n2;7;3\n")["a"].tolist() == [1234, 7]


def test_three_decimals_are_taken_at_face_value(read):
    assert read("week a\n1 1.234\n2 2.345\n")["a"].tolist() == [1.234, 2.345]
