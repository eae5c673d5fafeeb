//! The questions, and trying the answers on Nadeo.

use secrecy::ExposeSecret;

use super::prompt::{self, unsaved};
use crate::app::App;
use crate::cli::console::note;
use crate::cli::error::CommandError;
use crate::config::{Config, Layers, text};
use crate::nadeo::Audience;
use crate::tokens::{Credentials, Login, TrialError};

/// More refusals than this could get the account locked.
const MAX_TRIES: usize = 3;

/// Settings by name.
pub(super) type Answers = Vec<(&'static str, String)>;

/// A name and its secret: how to ask for them, and their settings.
struct Pair {
    name: &'static str,
    name_question: &'static str,
    secret: &'static str,
    secret_question: &'static str,
    audiences: &'static [Audience],
}

const ACCOUNT: Pair = Pair {
    name: "login",
    name_question: "Login",
    secret: "password",
    secret_question: "Password",
    audiences: &[Audience::Services, Audience::Live],
};

const APPLICATION: Pair = Pair {
    name: "oauth_client_id",
    name_question: "Identifier",
    secret: "oauth_client_secret",
    secret_question: "Secret",
    audiences: &[Audience::OAuth],
};

/// `layers` holds no credentials.
pub(super) async fn ask(mut layers: Layers) -> Result<Answers, CommandError> {
    note(
        "\nThe proxy needs a service account, not your Ubisoft login. Make one at\n  \
         https://www.trackmania.com/player/service-account\n\
         or use a server account from\n  \
         https://www.trackmania.com/player/dedicated-servers",
    );
    let account = ACCOUNT.ask(&layers, None)?;
    let user_agent = user_agent(&layers)?;
    layers.set("user_agent", &user_agent);
    let mut answers = ACCOUNT
        .ask_until_accepted(&layers, account)
        .await?
        .ok_or_else(|| unsaved("the account could not be confirmed"))?;
    answers.push(("user_agent", user_agent));

    note(
        "\nDisplay names need an OAuth application, which is optional. Make one at\n  \
         https://api.trackmania.com",
    );
    if prompt::confirm("Add an OAuth application?", false)? {
        let application = APPLICATION.ask(&layers, None)?;
        match APPLICATION.ask_until_accepted(&layers, application).await? {
            Some(more) => answers.extend(more),
            None => note("Going on without that application."),
        }
    }
    Ok(answers)
}

fn user_agent(layers: &Layers) -> Result<String, CommandError> {
    note(
        "\nNadeo asks that the User-Agent names your project and a way to reach you:\n  \
         https://webservices.openplanet.dev",
    );
    loop {
        let project = prompt::required("Project, such as my-bot", None)?;
        let contact = prompt::required("Contact, such as your name and e-mail address", None)?;
        let user_agent = format!("{project} / {contact}");
        if is_valid(layers, &[("user_agent", &user_agent)]) {
            return Ok(user_agent);
        }
    }
}

/// By the rules that the proxy starts with. Says what is wrong.
fn is_valid(layers: &Layers, settings: &[(&str, &str)]) -> bool {
    let mut layers = layers.clone();
    for (name, text) in settings {
        layers.set(name, text);
    }
    // An error begins with where the value came from, which here is the keyboard.
    Config::new(layers)
        .inspect_err(|error| note(error.0.trim_start_matches("default: ")))
        .is_ok()
}

impl Pair {
    fn ask(&self, layers: &Layers, last_name: Option<&str>) -> Result<Login, CommandError> {
        loop {
            let name = prompt::required(self.name_question, last_name)?;
            if is_valid(layers, &[(self.name, &name), (self.secret, "to come")]) {
                let secret = prompt::secret(self.secret_question)?;
                let doubt = text::doubt(self.name, &name)
                    .or_else(|| text::doubt(self.secret, secret.expose_secret()));
                return Ok(Login {
                    name,
                    secret,
                    doubt,
                });
            }
        }
    }

    /// Asks again while Nadeo refuses. `None` if that ends with nothing worth saving.
    async fn ask_until_accepted(
        &self,
        layers: &Layers,
        mut login: Login,
    ) -> Result<Option<Answers>, CommandError> {
        let mut refused = Vec::new();
        loop {
            let answers = vec![
                (self.name, login.name.clone()),
                (self.secret, login.secret.expose_secret().to_owned()),
            ];
            if refused.contains(&answers) {
                note("Nadeo has just refused exactly that, so it was not sent again.");
            } else {
                note("Trying it...");
                match self.try_on_nadeo(layers, &login).await? {
                    Ok(()) => {
                        note("Nadeo accepted it.");
                        return Ok(Some(answers));
                    }
                    Err(TrialError::Refused(why)) => note(format_args!("Refused: {why}")),
                    Err(TrialError::Failed(why)) => {
                        note(format_args!("Could not check it with Nadeo: {why}"));
                        return Ok(prompt::confirm("Save it anyway?", true)?.then_some(answers));
                    }
                }
            }
            refused.push(answers);
            if refused.len() == MAX_TRIES {
                return Ok(None);
            }
            login = self.ask(layers, Some(&login.name))?;
        }
    }

    /// The app is given no credentials, so its keepers send nothing. It is there for the shared
    /// pace and the saved tokens.
    async fn try_on_nadeo(
        &self,
        layers: &Layers,
        login: &Login,
    ) -> Result<Result<(), TrialError>, CommandError> {
        // Each audience takes the one that is meant for it.
        let credentials = Credentials {
            account: Some(login.clone()),
            oauth: Some(login.clone()),
            pasted: Vec::new(),
        };
        let mut app = App::start(&Config::new(layers.clone())?, None)?;
        let outcome = app.try_login(&credentials, self.audiences[0]).await;
        if outcome.is_ok() {
            // These only spare the first run a login, so a failure is left for it to mend.
            for audience in &self.audiences[1..] {
                let _ = app.try_login(&credentials, *audience).await;
            }
        }
        app.close().await;
        Ok(outcome)
    }
}
