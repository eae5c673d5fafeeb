//! What the proxy answers in Nadeo's and Ubisoft's place: the logins that tools make before
//! anything else, and Ubisoft's look-up of names.

mod answers;
mod login;
pub(crate) mod profiles;
mod signer;
mod tokens;

pub(crate) use answers::StandIn;
pub(crate) use login::LoginRoute;
pub(crate) use signer::Signer;
