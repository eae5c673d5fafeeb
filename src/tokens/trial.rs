//! One login with credentials that the user has just given, to learn whether they are right.

use tokio::time::timeout;

use super::auth::{Auth, AuthFailure, RenewalKind};
use super::backoff::Backoff;
use super::credentials::Credentials;
use super::pair::TokenPair;
use super::vault::Vault;
use crate::nadeo::Audience;

pub(crate) enum TrialError {
    /// Nadeo said no, probably for this reason.
    Refused(String),
    /// Nothing was learnt about the credentials.
    Failed(String),
}

/// Unlike a keeper, this heeds no saved token or back-off, and never tries twice. A success goes
/// into the vault, where it ends the back-off and spares the next start a login.
pub(crate) async fn try_login(
    auth: &Auth,
    vault: &dyn Vault,
    credentials: &Credentials,
    audience: Audience,
) -> Result<(), TrialError> {
    let Some(source) = credentials.source(audience, &auth.urls) else {
        return Err(TrialError::Failed("there is nothing to log in with".into()));
    };
    let Ok(Ok(slot)) = timeout(auth.timeout, auth.budget.urgent_slot(None)).await else {
        let why = "no slot came in time, probably because Nadeo has asked for a pause";
        return Err(TrialError::Failed(why.into()));
    };
    let mut pair = TokenPair::default();
    match auth
        .renew(slot, RenewalKind::Login, &source, &mut pair)
        .await
    {
        Err(error) if error.kind == AuthFailure::Refused => {
            return Err(TrialError::Refused(error.why));
        }
        outcome => outcome.map_err(|error| TrialError::Failed(error.why))?,
    }
    vault.sync(&source.vault_key, &pair).await;
    if let Some(mut backoff) = vault
        .sync_backoff(&source.vault_key, &Backoff::default())
        .await
    {
        backoff.end(0);
        vault.sync_backoff(&source.vault_key, &backoff).await;
    }
    Ok(())
}
