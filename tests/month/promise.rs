//! The promises that the month checks, so that a failure says which one broke.

use std::fmt::Display;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Promise {
    ThePaceHolds,
    ARefusalIsRemembered,
    AGoodTokenIsKeptAndABadOneRenewed,
    TroubleStaysWhereItIs,
    RecoveryIsPrompt,
    TheSameAnswerOnEveryPath,
    AReadSeesEveryWrite,
    AClientDoesOnlyWhatItWasGiven,
    LowPriorityGetsItsTenth,
}

impl Promise {
    #[track_caller]
    pub(super) fn check(self, holds: bool, detail: impl Display) {
        assert!(holds, "broken promise, {self:?}: {detail}");
    }
}
