"""The labels that people give a row of totals, as patterns for folded text."""

import re

_WORDS = (
    "totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somma|som|soma|somme|gesamt|gesamtsumme|gesamtergebnis"
    "|insgesamt|zusammen|ensemble|i alt|yhteensä|kokku|kopā|iš viso|razem|ogółem|celkem|spolu|skupaj|ukupno|összesen"
    "|toplam|jumlah|σύνολο|итого|всего|всього|общо|укупно|المجموع|合计|合計|总计|總計|합계"
)

# Such a label is enough by itself.
says_total = re.compile(
    rf"\W*(?:grand |sub-?|overall |national )?(?:{_WORDS})(?: (?:général|general|generale|geral|all\b.*|\(.*))?\W*"
).fullmatch

# "Total Energy" and "All other" may be real rows, so these count only beside a sum.
hints_at_total = re.compile(rf"\b(?:{_WORDS}|all|overall|alle|tous|tutti|todos)\b").search
