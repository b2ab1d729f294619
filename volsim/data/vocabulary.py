"""What vendors call their columns and months, in the languages of the common download sites."""

import re
import unicodedata

_UNIT = re.compile(r"[(\uff08][万亿千]?[元股手円株点][)\uff09]")  # as in 收盘价(元)


def folded(name: str) -> str:
    """Return a key for a name that ignores letter case, spacing and the way accents are encoded."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def word(name: str) -> str:
    """Return only a name's letters, in lower case and without accents, as the sets below hold them."""
    name = _UNIT.sub("", name)
    letters = unicodedata.normalize(
        "NFKD", name.casefold().replace("\u0142", "l").replace("\u0131", "i")
    )
    return "".join(filter(str.isalpha, letters))


def words(text: str) -> frozenset[str]:
    """Return the set of the words in a text, each reduced by `word`."""
    return frozenset(map(word, text.split()))


DATE_NAMES = words(
    "date dates datum data fecha datetime timestamp time ts day month year period dt asof asofdate "
    "tradedate observationdate opentime timeperiod snappedat eventdate tag zeit dato tarih päivämäärä "
    "дата датаивремя дататоргов "
    "日期 交易日期 交易日 时间 交易时间 時間 日付 日付け 年月日 日時 基準日 データ日付 날짜 일자"
)
TIME_NAMES = words("time uhrzeit hora czas heure ora время 时间 時間 時刻")
COUNTER_NAMES = DATE_NAMES | words("obs observation index idx id n no nr t row step unnamed") | {""}
TICKER_NAMES = words(
    "ticker tickers symbol sym name asset instrument security series seriesid code ric isin permno "
    "factor stock variable"
)

# The roles of a price file's columns. The first name in CLOSES that a file has is its series.
CLOSES = (
    words(
        "adjclose adjustedclose closeadj adjusted closeadjusted "
        "复权收盘价 后复权收盘价 前复权收盘价 調整後終値 終値調整値 修正後終値 수정종가"
    ),
    words(
        "close closelast closed closedprize closeprice closingprice closing schluss schlusskurs "
        "zamkniecie cloture cierre fechamento chiusura slot slotkoers stängning slutkurs kapaniş "
        "закрытие закр ценазакрытия 收盘 收盘价 收盤 收盤價 收市 收市價 終値 종가"
    ),
    words(
        "last lastprice pxlast price settle settlement ultimo dernier zuletzt kurs ostatnio laatste "
        "priceusd closepriceusd senaste şimdi цена посл последняя 最新价 结算价 現在値 基準価額 현재가"
    ),
)
OPENS = words(
    "open openprice pxopen eroffnung eroffn erster otwarcie ouverture ouv apertura abertura "
    "öppen açiliş открытие откр ценаоткрытия 开盘 开盘价 開盤 開盤價 開市 始値 시가"
)
HIGHS = words(
    "high highprice pxhigh hoch najwyzszy plushaut maxima maximo massimo hoog högst yüksek "
    "максимум макс 最高 最高价 最高價 高 高値 고가"
)
LOWS = words(
    "low lowprice pxlow tief najnizszy plusbas minima minimo laag lägst düşük "
    "минимум мин 最低 最低价 最低價 低 安値 저가"
)
RANGES = OPENS | HIGHS | LOWS
COMPANIONS = words(
    "volume vol volumen wolumen turnover change var dividends stocksplits openint "
    "totalvolume totalvolumes pxvolume marketcap marketcaps marketcapusd volumeusd "
    "umsatz volym hacim zmiana "
    "объём оборот изм изменение 成交量 成交额 成交金额 成交額 交易量 涨跌 涨跌额 涨跌幅 漲跌 漲跌幅 "
    "换手率 总市值 流通市值 出来高 売買高 売買代金 前日比 変化率 거래량 거래대금 등락률"
)
PRICE_FIELDS = frozenset().union(*CLOSES, RANGES, COMPANIONS)
VALUE_NAMES = frozenset().union(*CLOSES, words("value obsvalue level rate return ret wert valor"))
SHILLER_NAMES = ["date", "p", "d", "e", "cpi"]
"""The first columns of Robert Shiller's stock market data, of which P is the price."""
KNOWN_NAMES = DATE_NAMES | TIME_NAMES | TICKER_NAMES | PRICE_FIELDS | VALUE_NAMES
"""Every column name that the reader knows, each reduced by `word`."""

_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari styczen stycznia январь января",
    "february februar fevrier febrero fevereiro febbraio februari luty lutego февраль февраля",
    "march marz mrz mars marzo marco maart mrt marzec marca март марта",
    "april avril abril aprile kwiecien kwietnia апрель апреля",
    "may mai mayo maio maggio mei maj maja май мая",
    "june juni juin junio junho giugno czerwiec czerwca июнь июня",
    "july juli juillet julio julho luglio lipiec lipca июль июля",
    "august aout agosto augustus sierpien sierpnia август августа",
    "september septembre septiembre setembro settembre wrzesien wrzesnia сентябрь сентября",
    "october oktober octobre octubre outubro ottobre pazdziernik pazdziernika октябрь октября",
    "november novembre noviembre novembro listopad listopada ноябрь ноября",
    "december dezember decembre diciembre dezembro dicembre grudzien grudnia декабрь декабря",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in map(word, names.split())
    for length in (3, 4, None)
    if name[:length] != "jui"  # June or July
}
DATE_FILLERS = words(
    "mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday "
    "sunday mo di mi do fr sa so montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "st nd rd th of de m t 年 月 日 년 월 일 \u0433 года"
)


def unnamed(index: int) -> str:
    """Return the name of a column that has none in the header."""
    return f"column {index + 1}"


def is_generic(name: str) -> bool:
    """Tell whether a column's name, such as Close or Value, says nothing about its ticker."""
    return word(name) in VALUE_NAMES or bool(re.fullmatch(r"column \d+", name))
