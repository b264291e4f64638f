"""The words of scoring, in English, French, German, Italian and Spanish, in lower case and without accents.

Each pattern must match a whole word.
"""

RERA = r"reras?|meler|melers"
AROUSAL = (
    r"\w*arousals?|aro|microeveils?|microreveils?|\w*weckreaktion(en)?|"
    r"microrisvegli?o?|(micro)?despertar(es)?"
)
HYPOPNEA = r"\w*(hypopn(ea|oea|ee|oe|o)|hypoapn(ea|oea|oe)|h?ipopne[ae])(s|n|en)?|hyp|hypo|hypop"
APNEA = r"(sleep|schlaf|obs\w*|central|mixed|resp)?apn(ea|oea|ee|oe)(s|n|en|obstructive|central|mixed)?"
CENTRAL = r"\w*central\w*|zentral\w*|cen|cent|c"
MIXED = r"\w*mixed\w*|mixte?s?|gemischt\w*|mi[sx]t[aeo]|mix|m"
OBSTRUCTIVE = r"obstru[ck]ti\w+|ostruttiv[aeo]|obs|obst|o"
# The Challenge counts these as targets, though they are no arousals.
OTHER_TARGET = r"partialobstructive|hypoventilation|cheynestokes\w*"

# Whole names that are only an abbreviation.
ABBREVIATIONS = {
    "oa": "obstructive apnea",
    "osa": "obstructive apnea",
    "ca": "central apnea",
    "csa": "central apnea",
    "oh": "hypopnea",
}
# Phrases that become one word.
PHRASES = {
    r"(micro ?)?despertar(es)? (relacionados?|asociados?) (con|a|al)( el)? esfuerzo respiratorio": "rera",
    r"mi[ck]ro (despertar|eveil|reveil|risvegl|arousal|erwachen)": r"micro\1",
    r"resp\w* effort related( \w*arousals?)?": "rera",
    r"microeveils? lies? (a un|a l|a des|aux) efforts? respiratoires?": "rera",
    r"(arousal|microrisveglio) (correlato|legato|associato) (a|allo) sforzo respiratorio": "rera",
    r"atemanstrengungs\w* \w*(arousal|weckreaktion)": "rera",
    r"microerwachen": "microarousal",
    r"partial obstructive": "partialobstructive",
    r"cheyne stokes?": "cheynestokes",
    rf"^a ({OBSTRUCTIVE}|{CENTRAL}|{MIXED})\b": r"apnea \1",
    rf"^[hi] ({OBSTRUCTIVE}|{CENTRAL}|{MIXED})\b": r"hypopnea \1",
    r"\bs [ap] o 2\b|\bs[ap] o 2\b|\bs[ap]o 2\b": "spo",
    r"\bchannel fail\w*": "channelfail",
    r"\bk (complex|komplex)\w*": "kcomplex",
    r"\b(flow limit|limitation de debit|limitazione (di|del) flusso)\w*": "flowlimitation",
}

STAGE_WORD = r"stages?|stade|stadium|stadio|schlafstadium|fase|estadio|etapa|phase|sleepstage"
STAGE_FILLER = rf"{STAGE_WORD}|sleep|schlaf|sommeil|sonno|sueno|de|di|del|du|epoch|scoring"
# With their spaces and fillers taken out.
STAGES = {
    "W": r"w|wk|wake|awake|wakefulness|waking|s0|eveil|veille|wach|veglia|sveglio|vigilia|despierto",
    "N1": r"(n|s|nrem|nonrem)(1|i)",
    "N2": r"(n|s|nrem|nonrem)(2|ii)",
    "N3": r"(n|s|nrem|nonrem)([34]|34|iii|iv)|sws|slowwave|deep|tiefschlaf|(lent)?profond[oe]?",
    "R": r"r|rem|paradoxal|sp|paradosso|mor",
    "unstaged": (
        r"un(staged|scored|defined|known|scorable)|no(t)?(staged|scored)|mt|mvt|movement(time)?|l|"
        r"non(score|cote|stadiato|classe)|(un|nicht)bewertet|unbekannt|inconnu|"
        r"indetermine|sconosciuto|desconocido"
    ),
}

DESATURATION = r"de?sat\w*|\w*entsattigung\w*"
LEG = r"plms?|lms?|rrlm|legs?|limbs?|jambes?|mpj|mjp?|bein\w*|gamb[ae]|arti|piernas?|mpp"
SNORE = r"snor\w+|ronfl\w+|schnarch\w*|russa\w+|ronquidos?"
ARTEFACT = r"arte?i?fa[ck]t\w*|artefatt[oi]"
# Known to be neither a stage, an arousal nor an apnea.
NEITHER = (
    rf"{DESATURATION}|{LEG}|{SNORE}|{ARTEFACT}|spo|saturation|oxygen|oximetry|"
    r"mo[uv]v?ements?|moviment[oi]|movimientos?|\w*bewegung\w*|"
    r"\w*position\w*|posizione|posicion|postur[ea]|\w*lage|"
    r"supine|prone|upright|supino|prono|dorsal|ventral|debout|aufrecht|"
    r"spindles?|spindeln?|fuseaux?|fus[oi]|kcomplex|mcap|bruxism\w*|"
    r"\w*ta[ck]h?[iy][ck]ardi[ae]|brad[iy][ck]ardi[ae]|"
    r"channelfail|flowlimitation|flattening|flusslimit\w+|impedan\w+|calibra\w+|kalibr\w+|"
    r"biocal\w*|pulse|puls|heart"
)
# These pass only with no other word: they often open a technician's note.
NEITHER_ALONE = (
    r"lights? ?(off|out)|licht aus|lumieres? eteintes?|luc[ei] spent[ae]|luces apagadas|"
    r"(rera|arousal) candidate|"
    r"left|right|gauche|droite?|links|rechts|sinistr[ao]|destr[ao]|normal breath|"
    r"(recording|analysis) starts?( time)?|start( of)? (recording|analysis)"
)
# Whole names at which the night's staging ends.
LIGHTS_ON = (
    r"(eeg |event )?(lights? ?on|licht (an|ein)|lumieres? allumees?|luc[ei] acces[ae]|"
    r"luces encendidas)( time)?|"
    r"(recording|analysis|study) (stops?|ends?|stopped|ended)( time)?|"
    r"(stop|end)( of)? (recording|analysis|study|night)"
)
# Where an event has a row for each of its ends.
START = r"starts?|begins?|beginning|onset|debut|anfang|beginn|inizio|inicio"
END = r"ends?|stops?|offset|fin|ende|fine"
# Words of a technologist's notes, which no event's name has.
REMARK = (
    r"for|because|pt|patient|tech\w*|notes?|noted|comments?|seen|observed|still|some|many|"
    r"few|more|frequent|several|"
    r"occasional|having|has|had|is|are|was|were|will|continu\w+|persist\w*|(in|"
    r"de)creas\w+|raised?|lowered|changed?|"
    r"titrat\w+|switch\w*|mask|leaks?|cmh|[ie]pap|"
    r"pour|pendant|wegen|fur|erhoht|patientin|per|paziente|augment\w+|aument\w+"
)
PLURAL = r"\w*(pn(ea|oea|ee)s|pnoen)|arousals|reras"
# An event that the scorer struck out.
DELETED = r"rejected|deleted|excluded"
# Not the brain's arousal.
AUTONOMIC = r"autonom\w*|pleth\w*|ptt|cardiac|kardial\w*"

# What follows one of these describes the event; it is not the event.
LINKS = r"with|without|w|wo|and|plus|followed|avec|sans|et|mit|ohne|und|con|senza|e|sin|y"
NEGATIONS = (
    r"no|not|non|pas|kein\w*|nessun\w*|index|indice|count|total|possible|maybe|rejected|deleted|excluded"
)
# Words that may go with an event without making its name a sentence.
QUALIFIERS = (
    r"eeg|emg|cortical\w*|kortikal\w*|e?spont\w*|asda|aasm|standard|extern\w*|noise|other|"
    r"res|resp\w*|respevent|events?|"
    r"evenements?|ereignis\w*|event[oi]|atem\w*|breath\w*|effort|flow|related|resulting|"
    r"from|associated|due|to|of|by|"
    r"de|du|des|la|d|l|di|da|a|h|lie|periodi\w+|body|chin|left|right|both|single|relative|isolated|rule|type|"
    r"s|sec|secs|seconds|dur|duration|min|max|drop|bpm|sleep|rem|nrem|train|alternative|"
    r"recommended|unclassified"
)
# Words that describe an event, and do not say whether it counts.
DESCRIPTIONS = (
    r"sleep|schlaf|sommeil|sonno|sueno|epochs?|body|pos|side|back|hr|bpm|nadir|baseline|"
    r"amplitude|dur|duration|samples?|pressure|cpap|[ie]pap|sao|"
    r"channels?|chan|signal|sensor|eeg|eog|emg|ecg|chin|\w*flow|nasal|cannula|therm\w*|ptaf|"
    r"thor\w*|chest|abd\w*|rip|sum|left|right|lateral|sitting|stomach|n?rem|leak|"
    r"rucken|bauch|seite|dos|ventre"
)
# These go with a description, but are none alone.
WITH_DESCRIPTIONS = (
    r"no|non|mean|average|lowest|highest|rate|level|percent|before|after|patient|belt|oral|cm|cmh|lying"
)
