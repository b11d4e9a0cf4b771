"""The words of trend tables' headings, in the languages that meters' programs speak.

Each pattern is matched against a whole word, in lower case and without accents. The first that fits wins.
They are compiled on first use, since most files have no such headings.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_PATTERNS = {
    # A word that makes a column something else than the rest of its heading says.
    "OTHER": r"phi|ang(?:le|ulo|olo)s?|deg|degrees?|\w*winkel|\w*lage|kat|uhol|uhel|pha|tan|tg|odd|even"
    r"|[ui]?n?gerade"
    r"|(?:im)?pa(?:r|ir|res|irs)|dispari|limit\w*|grenz\w*|\w*deviation|dev|abw\w*|under|over|peak|pk|demand|dmd"
    r"|energ\w*|arbeit|[km]?(?:wh|varh|vah)|abs|cp|percentile?|quantile?|std|stdev|sigma|count|nominal|nom|ref"
    r"|ieee|nema|pinst|ifl|ti[dh]|tihd|t[oe][hd]d|pwhd|thc|thv|th|sliding|import|export"
    r"|delivered|received|lead|lag|ind|cap|signal\w*|msv|temp\w*|rocof|dfdt|loss\w*|pollution|nonactive"
    r"|\w*spitze\w*|\w*perzentil\w*|quantil|percentil\w*|median[ae]?|pico|picco|pointe|pic|umbral|seuil|threshold"
    r"|ang|arg|unom|unenn|udin|schwell\w*|desviacion|ecart|worst|exceed\w*|violat\w*|allowed|permitted|margin"
    r"|угол|угла|пик\w*|отклонени\w+|норм\w*|предел\w*|допус\w+|(?:не)?четн\w+|энерги\w",
    "AVG": r"avg|ave|av|aver\w+|mean|med|medi[aoe]|mediu|prom|promedio|moy|moyenne?|mittel\w*|mittlere[rs]?"
    r"|gem"
    r"|gemiddeld\w*"
    r"|priem\w*|prum\w*|sr|sredni\w*|medel|ort|ср|сред\w*|平均值?",
    "MIN": r"min|mini|minim\w+|low|lo|lowest|baja|bajo|menor|tiefst\w*|kleinst\w*|niedrigst\w*"
    r"|мин\w*|наим\w*|нм|最小值?",
    "MAX": r"max|maxi|maxim\w+|maks\w*|high|hi|highest|alta|alto|mayor|maior|massim\w|hochst\w*"
    r"|hoechst\w*|grosst\w*|макс\w*|наиб\w*|нб|最大值?",
    "VOLTAGE": r"volts?|voltages?|voltaje|tension\w*|tensao|tensoes|spanning|napiec\w+"
    r"|(?:(?:aussen)?leiter|strang|stern|netz)?spannung(?:en|s)?"
    r"|napati\w"
    r"|napeti|напряжени\w|[相线]?电压",
    "CURRENT": r"currents?|curr|amps?|amperes?|corrientes?|intensi\w+|corrent[ei]|courants?|strome?"
    r"|stroom|pr[ao]u?du?"
    r"|ток(?:а|и|ов)?|电流",
    "INTERHARMONIC": r"ih|ihar|iharm|ihd|inter[h]?arm\w*|zwischenharm\w*|интергарм\w*|间谐波",
    "HARMONIC": r"h|hd|hg|hrm|har|harm|h?armon\w+|oberschw\w*|oberwelle\w*|order|ordnung|orden|ordre|rang"
    r"|гарм\w*|谐波",
    "FUNDAMENTAL": r"fund|fnd|fond|f[uo]ndament\w+|grund\w+|基波",
    "THD": r"thd|thdf|thdg|thds|dht|dtt|tdh|klirr\w*|gesamtverzerrung|кги|кни|кис"
    r"|总谐波畸变率|总畸变率|畸变率",
    "DISTORTION": r"distor[st]ion|distorcao|distorsione|verzerrung",
    "THD_OF_RMS": r"thdr",
    "TDD": r"tdd",
    "PST": r"pst|kurzzeit\w*|кратковременн\w+|短时闪变",
    "PLT": r"plt|langzeit\w*|длительн(?:ая|ои)|长时闪变",
    "UNBALANCE": r"unb|unbal\w*|imb|imbal\w*|vuf|desequil\w+|desbal\w+|\w*symmetrie|as[iy]mm?etr\w+"
    r"|nes[iy]m\w+"
    r"|squilibrio|несимметри\w|不平衡度?",
    "NEGATIVE": r"neg|negativ\w*|invers[ae]|gegensystem|kd|обратн\w+|负序",
    "POSITIVE": r"pos|positiv\w*|direct[ae]|mitsystem|прям\w+|正序",
    "ZERO": r"zero|cero|homopol\w+|nullsystem|нулев\w+|零序",
    "FREQUENCY": r"f|freq|fre[qck]\w+|netzfrequenz|czestotliwosc|частота|频率",
    "ACTIVE": r"p|activ[aeo]|ativa|attiva|real|wirk\w*|czynna|активная|有功(?:功率)?",
    "REACTIVE": r"q|reactiv[aeo]|reativa|reattiva|blind\w*|bierna|реактивная|无功(?:功率)?",
    "APPARENT": r"s|app?arente?|schein\w*|pozorna|полная|视在(?:功率)?",
    "POWER": r"power|pwr|potenc?[iz]a|puissance|leistung|moc|мощность",
    "POWER_FACTOR": r"pf|fp|tpf|leistungsfaktor|功率因数",
    "DISPLACEMENT_FACTOR": r"dpf|cos|cosphi|cosfi|displacement",
    "CREST_FACTOR": r"cf|crest|cresta|crete|scheitelfaktor",
    "K_FACTOR": r"kf|kfactor",
    "FACTOR": r"fac?k?t(?:or|eur)|fattore",
    "DC": r"dc",
    "RMS": r"t?rms|eff|effektiv\w*|effective|efficace|eficaz|деиств\w*|скз|有效值",
    "TOTAL": r"total[ei]?|tot|sum|summe|suma|ges|gesamt|system|sys|iii|сумм\w*|总",
    "NEUTRAL": r"neutral\w*|neutr[oe]|nullleiter|неитрал\w+",
    "PHASE": r"phases?|ph|ch|channel|fase|faza|фаз[аые]|line|linea|leiter|相",
    "FLAG": r"flag\w*|markier\w+|marked|marcado|marque|marquage|marca|drapeau|bandera|флаг|маркир\w+|标记",
    "VALID": r"valid|valide|valido|gultig|gueltig",
    "STATUS": r"status|events?|estado|etat|ereignis",
    # These add nothing to the name of another quantity, but are no voltage's or current's RMS.
    "ASIDE": r"flicker|flk|severity|sequence|seq|ratio|rate|content|group|subgroup|kmity|taux|tasa"
    r"|коэф\w*|доза|фликера?|последовательност\w|составляющ\w+|含有率|含量|次",
    "": r"inst|val|values?|valor|valeur|wert|ac|de|del|du|des|la|en|di|da|do|of|the|to|mag|magnitude|ampl\w*"
    r"|level|trend|true|iec|simples?|composees?|compuesta|по|значение|(?:между)?фазное|линеиное",
}

# Short words are often written as one: `Vrms`, `thdV`, `UL`, `Van`, `kWa`.
_STEM = "thd[fr]?|tdd|t?rms|eff|harm?|pst|plt|dc|fnd|fund|unb|cf|avg|min|max|h"
_PHASE = "npe|ng|ne|pe|[abc]n|ab|bc|ca|rs|st|tr|ry|yb|br|[rsty]n|ln|ll|[abcnlrstyz]"
_COMPOUND = (
    rf"({_STEM})?([uvi])({_STEM})?({_PHASE})?({_STEM})?|({_STEM})([al])|(a)({_STEM}|z)"
    rf"|([abcn]|ab|bc|ca)([vi])({_STEM})|(ch)([abc])"
)
_POWER_COMPOUND = r"(power|kw|kvar|kva|d?pf|[pqs])([abcl]|tot|total|sum)|(power)([pqs])"
_GERMAN_COMPOUND = r"(spannung|strom|phase|leiter)[sn]?(\w{5,})"
# Phases A, B and C in Cyrillic letters: capitals that stand alone, or any after a Latin symbol.
_CYRILLIC_PHASE = r"(?<![А-яЁё])(?:[АВС]{1,2}|(?<=[A-Za-z])[авс]{1,2})(?![А-яЁё])"
_TO_LATIN = str.maketrans("АВСавс", "ABCabc")
_PHRASES = {
    # GOST 32144 writes K2U and K0U for the unbalances, KU(n) for an order, and KU for THD.
    r"(?<![a-z])[kк] ?([02]) ?([ui])(?![a-z])": r" \2 unbalance \1 ",
    r"(?<![a-z])[kк]([ui])([abc]{0,2}) ?\((\d+)\)": r" \1 \2 h\3 ",
    # With no phase, kU is also the German symbol of unbalance.
    r"(?<![a-z])[kк]([ui])([abc]{1,2})(?![a-z]| ?\d)": r" thd \1 \2 ",
    r"(?:суммарны\w )?коэф\w*\.? (?:искажени\w|несинусоидальности|гармонических составляющих)"
    r"(?: синусоидальности)?(?: кривои)?": " thd ",
    r"коэф\w*\.? мощности": " pf ",
    r"(?<=\d)-?(?:ои|ая|я|и|eme|e|o|a)(?= (?:гарм|h?armon))": " ",
    r"taux d\w?\W(?:distorsion(?: harmonique)?(?: totale?)?|harmoniques? global)"
    r"|tasa de distorsion(?: armonica)?(?: total)?": " thd ",
    # Circutor's asymmetry is the zero sequence.
    r"(?<=asimetria) ka(?![a-z])": " zero ",
    r"[σ∑]|\b3 ?-?(?:ph|phase|p)\b|three.phase": " total ",
    r"cos\W{0,2}(?:φ|ϕ|phi|fi)": " cos ",
    r"(?<![a-z])([uvi])(?:-|neg)/\1(?:\+|pos)": r" \1 unbalance ",
    r"(?<![a-z])([uvi])0/\1(?:\+|pos)": r" \1 unbalance zero ",
    r"(?<![a-z])hi(?=\d)": " i h",
    r"(?<![a-z])([uvi])-(?=$|[ (])": r" \1 negative ",
    r"(?<![a-z])([uvi])\+": r" \1 positive ",
    # `U1-2` and `V1V2` are between lines.
    r"(?<![a-z])([uvl]|ul) ?([123])(?:-|-?[uv])([123])(?!\d)": r" \1\2\3 ",
    # `U1(5)`, or `I1 a5` where the word for a harmonic begins with an A.
    r"(?<![a-z])([uvi]\d\d?) ?(?:\((\d+)\)|(?<= )a(\d+))": r" \1 h\2\3 ",
    r"[φϕ°]": " phi ",
    r"p ?\((st|lt)\)": r" p\1 ",
    r"total harmonic distortion|distorsion h?armoni\w+ totale?": " thd ",
    r"total demand distortion": " tdd ",
    r"short.term|courte? (?:duree|terme)|corta duracion": " pst ",
    r"long.terme?|longue duree|larga duracion": " plt ",
    r"thd[-_ ]([fr])(?![a-z])": r"thd\1 ",
    r"\bk.fa[ck]tor": " kf ",
    r"(?<![a-z])(?:ph|phase|line|l)\W{1,2}(?:to\W)?(?:n|neutral)(?![a-z])": " ln ",
    r"(?<![a-z])(ph|phase|line|l)\W{1,2}(?:to\W)?\1(?![a-z]|\W?\d)": " ll ",
    r"pst ?\(1 ?min\)|pst_?1min": " pinst ",
    # The length of the window or the interval.
    r"\b1/2(?: ?(?:periode?|cycle))?|\b1[02](?:/12)?.?cycles?|\b(?:200 ?ms|10 ?sec|10s|3s|2h)\b": " ",
    r"(?<![a-z\d])(?:10|15|30|60)-?(?:m|min|minutes?)(?![a-z])": " ",
    r"(?<=[(\[])(?:(?:1|3|5|10|15) ?min|\d{2,3} ?s)(?![a-z])|(?<=[ _])[135]min(?=.*(?:avg|mean|mittel))": " ",
    r"\b1[05] min(?= (?:avg|aver|mean|mittel))|(?<=avg )1[05] min\b": " ",
    r"\b(?:95|99) ?%|\bp9[59]\b": " cp ",
    r"(?<=\d)(?:st|nd|rd|th)(?![a-z])": " ",
}
_CHINESE = (
    "总谐波畸变率|总畸变率|畸变率|间谐波|谐波|基波|[短长]时闪变|不平衡度?|功率因数|(?:有功|无功|视在)(?:功率)?|[正负零]序|频率|电[压流]"
    "|有效值|平均值?|最[大小]值?|含有率|含量|标记|[相次总]"
)
_TOKEN = rf"{_CHINESE}|[a-zа-я]+|\d+|[^\W_]|[\ufffd?]"


def plain(text: str) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.replace("ł", "l").replace("ß", "ss"))
    return "".join(each for each in letters if not unicodedata.combining(each)).lower()


def words_of(text: str) -> list[str]:
    """Known words as their roles in capitals. Numbers, symbols such as `u` or `ab`, and the rest stay."""
    text = re.sub(_CYRILLIC_PHASE, lambda found: found[0].translate(_TO_LATIN), text)
    # A capital after two small letters or more begins a word, as in `CurrentA`.
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
    for pattern, words in _PHRASES.items():
        text = re.sub(pattern, words, text)
    return [word for token in re.findall(_TOKEN, text) for word in _parts(token)]


@lru_cache(maxsize=4096)
def _parts(token: str) -> tuple[str, ...]:
    if token.isdigit():
        return (token.lstrip("0")[:4] or "0",)
    if (role := _role(token)) is not None:
        return (role,) if role else ()
    if token in ("kva", "var"):
        return (token,)
    if found := re.fullmatch(_COMPOUND, token):
        return tuple(
            each if len(each) == 1 and each != "h" else _role(each) or each for each in found.groups() if each
        )
    found = re.fullmatch(_POWER_COMPOUND, token) or re.fullmatch(_GERMAN_COMPOUND, token)
    return tuple(_role(each) or each for each in found.groups() if each) if found else (token,)


def _role(word: str) -> str | None:
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, word)), None)
