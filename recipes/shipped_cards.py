"""What the shipped models' cards say in words."""

from somnoflow.models.files import shipped

CREDITS = {
    "slpdb": "MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999)",
    "ucddb": "St Vincent's University Hospital / University College Dublin Sleep Apnea Database",
    "sleep-accel": "Heart rate from a wrist-worn wearable, with PSG stages (Walch et al. 2019)",
    "apnea-ecg": "Apnea-ECG Database, the learning set (Penzel et al. 2000)",
    "nsrdb": "MIT-BIH Normal Sinus Rhythm Database, labelled by the time of day",
    "nsr2db": "Normal Sinus Rhythm RR Interval Database, model-labelled",
    "chf2db": "Congestive Heart Failure RR Interval Database, model-labelled",
}
_LABELLED_BY_EXPERTS = (
    "All are from PhysioNet (Goldberger et al. 2000), as labelled by their own experts."
)
_PARTLY_MODEL_LABELLED = (
    "All are from PhysioNet (Goldberger et al. 2000). The model labels are from the network of the "
    "PhysioNet Cardiovascular Signal Toolbox (Li et al. 2018 and 2021), and no figure is scored "
    "against them. mmash (Rossi et al. 2020) only measures it."
)
_DESIGNED_ON_THESE = (
    "The method was designed on these same records, so expect somewhat less on others."
)
_INTERVALS_ACROSS_COHORTS = "Across cohorts its 90 % intervals hold fewer nights than that."
_LIMITS_OF_FINDING_REST = [
    "It knows adults only. A child's or a feverish heart can pass for being up.",
    "In heart failure a whole day often looks like rest. The summary is then withheld.",
    "It finds rest, not bed: lying still on a sofa or in the morning counts too.",
    "The rules for the ends of a night were chosen on mmash, so its figures are optimistic. "
    "Its bed times are not from PSG.",
    "The stagers that these checks use had learned from model labels of nsrdb's nights.",
    "Naps are unmeasured, since no set here has them scored.",
]
_MODEL_LABELLED = (
    "All are from PhysioNet (Goldberger et al. 2000). Every figure is against the scored cohorts' "
    "own experts, and none is against the model labels."
)
LIMITS = {
    shipped.BEATS: [
        _MODEL_LABELLED,
        "The scored cohorts are small, and are adults referred for sleep apnea, mostly men.",
        "On a new cohort its efficiency and REM share are little better than a constant guess.",
        _INTERVALS_ACROSS_COHORTS,
        "It was measured from beat times: it is unmeasured on BCG and on whole nights of ECG.",
        "It is unmeasured on children.",
        _DESIGNED_ON_THESE,
    ],
    shipped.HEART_RATE: [
        _MODEL_LABELLED,
        "Only sleep-accel is from a watch, all of one kind. "
        "In the others the rate is made from beats.",
        "The scored cohorts are small, and most of the people were referred for sleep apnea.",
        "On a new cohort its efficiency and REM share are no better than a constant guess.",
        _INTERVALS_ACROSS_COHORTS,
        "At one reading a minute it is less accurate than a trivial guess on slpdb, whose men "
        "mostly have severe apnea.",
        "It cannot tell when the rhythm is irregular.",
    ],
    shipped.APNEA: [
        _LABELLED_BY_EXPERTS + " nsrdb's nights teach as free of apnea, though nobody scored them.",
        "It finds trains of apneas, and misses most lone hypopneas. A low index does not rule out "
        "mild apnea, so it is no screening test.",
        "It did worse on the people who were set aside. Among ucddb's five, its index did not "
        "track the AHI at all.",
        "nsr2db's people are older and unscored, so some of their alarms may be true.",
        "The cohorts are small, and it is unmeasured on BCG.",
        _DESIGNED_ON_THESE,
    ],
    shipped.REST_FROM_BEATS: [_PARTLY_MODEL_LABELLED, *_LIMITS_OF_FINDING_REST, _DESIGNED_ON_THESE],
    shipped.REST_FROM_HEART_RATE: [
        _PARTLY_MODEL_LABELLED,
        *_LIMITS_OF_FINDING_REST,
        "Without the person's night to compare with, it takes much of a quiet day for rest.",
        "Its days are heart rates made from beats: it is unmeasured on a real watch's day.",
        _DESIGNED_ON_THESE,
    ],
}
