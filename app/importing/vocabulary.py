"""The words that head a table's columns, in the languages of the large exchanges."""

from enum import StrEnum

from schemas.common import OptionType


class Role(StrEnum):
    """What a column, or a labelled value in a title, stands for."""

    STRIKE = "strike"
    DELTA = "delta"
    OPTION_TYPE = "option_type"
    SYMBOL = "symbol"
    UNDERLYING = "underlying"
    EXPIRY = "expiry"
    EXPIRY_DATE = "expiry_date"
    TIME_TO_EXPIRY = "time_to_expiry"
    TENOR = "tenor"
    AM_SETTLED = "am_settled"
    VALUATION_DATE = "valuation_date"
    BID = "bid"
    ASK = "ask"
    PRICE = "price"
    VOL = "vol"
    BID_VOL = "bid_vol"
    ASK_VOL = "ask_vol"
    FORWARD = "forward"
    SPOT = "spot"
    DISCOUNT = "discount"
    RATE = "rate"
    DIVIDEND_YIELD = "dividend_yield"
    SHIFT = "shift"
    WEIGHT = "weight"
    IGNORE = "ignore"


_VOL = (
    "(?:black(?:scholes)?|bs|lognormal|normal|bachelier|shifted(?:lognormal|black)?|market|mkt)?"
    "(?:impl?(?:ied)?)?(?:iv|ivol|ivm|vols?|volatility|volatilities|volatilitat|volatilite|vola)"
)
_EXPIRY = (
    "(?:option)?(?:exp|expir|expiry|expiries|expire|expires|expirations?|maturity|"
    "maturities|mat|xpry)"
)
_SPAN = "(?:in)?(?:years?|yrs?|y|months?|(?:business|trading|calendar)?days?|d)"
_PRICE = "(?:price|pric|prc|pr|px)"
_UNDERLYING = "(?:active)?(?:underlying|undrlyg|underlier|undl?|ul)"
# Headers are matched without case, accents, spaces or punctuation. Of two for one role, the earlier
# wins.
PATTERNS = (
    (
        Role.STRIKE,
        f"(?:strikes?|strk|exercise(?=p))(?:{_PRICE}|rate|level)?|k|basispreis|prixdexercice",
    ),
    (Role.STRIKE, "(?:strike|atm)?(?:offset|shiftfromatm)|strikespread|relativestrike|relstrike"),
    (Role.STRIKE, "(?:spot|forward|fwd)?moneyness|kf|ks|ks0"),
    (Role.STRIKE, "(?:impl(?:ied)?|option|abs(?:olute)?)strike|pillar"),
    (Role.OPTION_TYPE, "(?:option|optn?)(?:type|typ|tp|right|side)|cp(?:flag)?|pc|callput|putcall"),
    (Role.OPTION_TYPE, "calls?(?:or)?puts?(?:flag)?|puts?(?:or)?calls?(?:flag)?|iscall"),
    (Role.OPTION_TYPE, "type|typ|right|side|kind|flag|contracttype"),
    (Role.UNDERLYING, f"{_UNDERLYING}(?:symbol|ticker|name)|root(?:symbol)?|actsymbol|asset"),
    (Role.UNDERLYING, "(?:currency|ccy)?pair"),
    (Role.SYMBOL, "symbol|ticker|tckrsymb"),
    (
        Role.SYMBOL,
        "(?:contract|option|instrument|occ|osi)(?:symbol|name|ticker|code|root)?|name|security",
    ),
    (Role.EXPIRY_DATE, f"(?:{_EXPIRY}|ex|exercise)(?:dates?|dt|datetime|timestamp)"),
    (Role.EXPIRY, f"{_EXPIRY}|option(?:tenor|term)|verfall(?:stag)?|falligkeit|echeance|laufzeit"),
    (Role.TIME_TO_EXPIRY, f"(?:{_EXPIRY}|t|ttm|tte|time|term|tenor|timeto{_EXPIRY}){_SPAN}"),
    (Role.TIME_TO_EXPIRY, f"(?:time|{_SPAN})(?:to|until){_EXPIRY}|dte|dtm|ttm|tte|tau|texp|t"),
    (Role.TIME_TO_EXPIRY, "years|months|(?:business|trading|calendar)?days|yearfrac(?:tions?)?"),
    (Role.TENOR, "(?:swap|underlying)(?:tenor|term|length|maturity)|tenors?|term|tail|swap"),
    (Role.AM_SETTLED, "amsettle(?:ment|d)"),
    (
        Role.VALUATION_DATE,
        "(?:valuation|val|value|quote|pricing|asof|act|data|snapshot)date(?:time)?",
    ),
    (
        Role.VALUATION_DATE,
        "as(?:of|on|at)|(?:trade?|trading|business|biz|market|download|ref|reference)(?:date|dt|day)|datepulled",
    ),
    (Role.VALUATION_DATE, "date|datum"),
    (
        Role.VALUATION_DATE,
        "(?:quote|snapshot|creation)?(?:timestamp|datetime)|(?:quote|snapshot)time|today",
    ),
    (Role.BID_VOL, f"{_VOL}bid|bid{_VOL}|ivb"),
    (Role.ASK_VOL, f"{_VOL}(?:ask|offer)|(?:ask|offer){_VOL}|iva"),
    (Role.VOL, f"(?!vol$)(?:mid|mark)?{_VOL}(?:mid|mark)?"),
    (Role.VOL, "vol|sigma"),  # "Vol" can also be the volume
    (Role.BID, f"(?:best|top|close|closing)?bid(?:{_PRICE}|eod)?|pxbid|geld(?:kurs)?|achat"),
    (
        Role.ASK,
        f"(?:best|top|close|closing)?(?:ask|offer)(?:{_PRICE}|eod)?|pxask|brief(?:kurs)?|vente",
    ),
    (Role.PRICE, f"(?:mid|midpoint|mark){_PRICE}?|pxmid"),
    (Role.PRICE, f"(?:daily)?(?:settle|settlement|sett|sttlm){_PRICE}?"),
    (Role.PRICE, "(?:option|market)?(?:price|prices|quote|preis|prix)"),
    (Role.PRICE, f"(?:last|close|closing|cls)(?:{_PRICE}|sale|tradedprice)?|ltp|pxlast"),
    (Role.PRICE, "(?:option)?premium"),  # often per contract
    (Role.FORWARD, "(?:impl|implied|atm)?(?:forwards?|fwds?)(?:price|rate|level|swaprate)?s?|f|f0"),
    (Role.FORWARD, "futures?(?:price)?|swaprates?|atm(?:strike|rate)s?|atmf|outright"),
    (
        Role.SPOT,
        f"(?:spot|stock|index|{_UNDERLYING})(?:{_PRICE}|last|level|value|close|ref)|spot(?:rate)?|s|s0",
    ),
    (Role.SPOT, "currentprice"),
    (Role.UNDERLYING, "underlying"),
    (Role.DISCOUNT, "(?:home|domestic)?discounts?(?:factors?)?|df|annuity"),
    (
        Role.RATE,
        "(?:riskfree|rf(?=.))(?:interest)?(?:rate)?|(?:interest|zero|discount|dom|domestic)?rate|rf|r|rd",
    ),
    (
        Role.DIVIDEND_YIELD,
        "(?:impl|implied)?(?:dividend|div)?(?:yield|yld)|impldvd|q|for(?:eign)?rate",
    ),
    (Role.SHIFT, "shifts?|displacement"),
    (Role.WEIGHT, "weights?"),
    (Role.DELTA, "deltas?|\u03b4"),
)
# Chinese, Japanese, Korean, Russian, Spanish, Portuguese, Italian and others. Each ranks below the
# English for its role, and within a role the earlier wins.
FOREIGN_WORDS = {
    Role.STRIKE: "行权价格?|执行价格?|履約價格?|行使價|権利行使価格|行使価格|행사가격?|страйк|"
    "ценаисполнения|preciodeejercicio|ejercicio|precodeexercicio|prezzodiesercizio|uitoefenprijs|"
    "ausubungspreis",
    Role.OPTION_TYPE: "期权类型|类型|買賣權|種別|구분|тип(?:опциона)?|tipo",
    Role.UNDERLYING: "标的(?:代码|名称)?|契約|базовыйактив|subyacente|basiswert|sousjacent",
    Role.EXPIRY: "到期日期?|到期月份|合约月份|限月|行权日|契約到期日|満期日?|만기일?|"
    "датаэкспирации|экспирация|"
    "датаисполнения|(?:fechade)?vencimiento|(?:datade)?vencimento|scadenza|expiratie|"
    "verfallsdatum|datedecheance|maturite",
    Role.VALUATION_DATE: "交易日期?|日期|取引日|日付|기준일|일자|дата(?:торгов)?|fecha|handelstag",
    Role.VOL: "隐含波动率|隱含波動率|波动率|波動率|ボラティリティ|내재변동성|"
    "(?:подразумеваемая)?волатильность|volatili(?:dad|dade|ta)(?:implicita)?|"
    "implizitevola(?:tilitat)?|volatiliteimplicite",
    Role.BID: "买一?价|买入价|(?:最後最佳)?買價|買進|買い?気配値?|매수호가|спрос|покупка|"
    "compra|denaro|bied",
    Role.ASK: "卖一?价|卖出价|(?:最後最佳)?賣價|賣出|売り?気配値?|매도호가|предложение|продажа|"
    "venta|venda|lettera|laat",
    Role.PRICE: "今?结算价?|結算價|清算値段?|정산가|расчетнаяцена|abrechnungspreis|最新价|"
    "今?收盘价?|"
    "收盤價|成交價|終値|종가|현재가|цена|премия|precio|preco|prezzo|prima|ultimo|dernier",
    Role.FORWARD: "远期价格|форвард|фьючерс|terminkurs",
    Role.SPOT: "标的价格|標的價格|原資産価格|기초자산가격|спот|kassakurs",
}
SIDE_WORDS: dict[OptionType, str] = {
    "call": "c ce ca call calls calloption calloptions payer 认购 看涨 看涨期权 買權 認購 "
    "コール 콜 колл kaufoption",
    "put": "p pe pa put puts putoption putoptions receiver 认沽 看跌 看跌期权 賣權 認沽 "
    "プット 풋 пут verkaufsoption",
}
# They label a row that sums up the others.
TOTALS = (
    "(?:grand|sub)?totals?|totale|sum|summe|gesamt|somme|average|avg|mean|median|mittelwert|moyenne|"
    "count|max|min|合计|合計|小计|小計|总计|總計|平均|합계|итого|всего|среднее"
)
