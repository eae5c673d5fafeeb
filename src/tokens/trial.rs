//! One login with credentials that were just typed, to learn whether they are right.

use tokio::time::timeout;

use super::auth::{Auth, AuthError};
use super::chain::Chain;
use super::credentials::Credentials;
use super::vault::Vault;
use crate::nadeo::Audience;

pub(crate) enum TrialError {
    /// Nadeo said no, probably for this reason.
    Refused(String),
    /// Nothing was learnt about the credentials.
    Failed(String),
}

/// Unlike a keeper, this never takes up a saved token and never tries twice. What it gets goes
/// into the vault, so that the next start needs no login.
pub(crate) async fn try_login(
    auth: &Auth,
    vault: &dyn Vault,
    credentials: &Credentials,
    audience: Audience,
) -> Result<(), TrialError> {
    let source = credentials.source(audience, &auth.urls);
    let Some((login, owner)) = source.and_then(|source| Some((source.login?, source.owner))) else {
        return Err(TrialError::Failed("there is nothing to log in with".into()));
    };
    let slot = timeout(auth.timeout, auth.budget.enqueue_urgent().wait()).await;
    if !matches!(slot, Ok(Ok(_))) {
        let why = "no slot came in time, probably because Nadeo has asked for a pause";
        return Err(TrialError::Failed(why.into()));
    }
    let mut chain = Chain::default();
    match auth.login(audience, &login, &mut chain).await {
        Ok(()) => {
            vault.sync(&owner, &chain).await;
            Ok(())
        }
        Err(AuthError::Refused { status, hint }) => Err(TrialError::Refused(format!(
            "Nadeo answered {status}; {hint}"
        ))),
        Err(AuthError::Failed { why, .. }) => Err(TrialError::Failed(why)),
    }
}
