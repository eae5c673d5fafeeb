//! Tries the password and the OAuth secret, which saved tokens or a back-off would leave untried.

use crate::app::App;
use crate::cli::find::Found;
use crate::config::Config;
use crate::nadeo::Audience;
use crate::tokens::{Credentials, TrialError};

/// By audience. `None` if no login of its own was needed.
pub(super) type Trials = [Option<Result<(), TrialError>>; 3];

pub(super) async fn try_each(config: &Config, found: &Found) -> Trials {
    match found {
        Found::Own(app) => try_on(app, &config.credentials).await,
        Found::Running(status) if status.demo => Trials::default(),
        Found::Running(_) => {
            // With no credentials its keepers send nothing. It is there for the pace and the vault.
            let Ok(mut bare) = Config::new(config.layers.clone()) else {
                return Trials::default();
            };
            bare.credentials = Credentials::default();
            let Ok(mut app) = App::start(&bare, None) else {
                return Trials::default();
            };
            let trials = try_on(&app, &config.credentials).await;
            app.close().await;
            trials
        }
    }
}

async fn try_on(app: &App, credentials: &Credentials) -> Trials {
    let mut trials = Trials::default();
    for audience in Audience::ALL {
        let login = match audience {
            Audience::OAuth => &credentials.oauth,
            Audience::Services | Audience::Live => &credentials.account,
        };
        if login.is_some() && !app.has_tried_login(audience) {
            trials[audience as usize] = Some(app.try_login(credentials, audience).await);
        }
    }
    trials
}
