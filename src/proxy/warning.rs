//! `X-Proxy-Warning`: the likely cause of a refusal, from the catalogue. The answer stays Nadeo's.

use http::{HeaderValue, Method, Response};

use super::address::Target;
use crate::catalogue::{self, AccountKind, Operation};
use crate::error::WARNING_HEADER;
use crate::nadeo::Api;
use crate::tokens::TokenStore;

/// Only a refusal makes this look at the catalogue. No warning repeats the caller's text.
pub(super) fn explain_refusal<B>(
    response: &mut Response<B>,
    method: &Method,
    target: &Target,
    tokens: &TokenStore,
) {
    let status = response.status().as_u16();
    // A removed route answers 401, and Live answers 500 to a bad map UID.
    if !matches!(status, 400 | 401 | 403..=405 | 500) {
        return;
    }
    let query = target.path_and_query.query().unwrap_or_default();
    let warning = match documented(method, target) {
        Err(mistake) => Some(mistake),
        Ok(operation) if status == 401 => wrong_account(operation, tokens),
        Ok(operation) if status == 403 => {
            wrong_account(operation, tokens).or_else(|| needs_active(operation, query))
        }
        Ok(operation) => missing_parameters(operation, query),
    };
    if let Some(Ok(value)) = warning.map(HeaderValue::try_from) {
        response.headers_mut().insert(WARNING_HEADER, value);
    }
}

/// The operation that was asked for, or else how the request differs from one.
fn documented(method: &Method, target: &Target) -> Result<&'static Operation, String> {
    let path = target.path_and_query.path();
    let method = match *method {
        Method::HEAD => &Method::GET,
        _ => method,
    };
    let query = target.path_and_query.query().unwrap_or_default();
    if let Some(mistake) = catalogue::mixed_up_map(path, query) {
        return Err(mistake);
    }
    let at_path = catalogue::find(path);
    let Some(first) = at_path.first() else {
        return Err(unknown(catalogue::by_nearness(path)[0]));
    };
    if let Some(parameter) = first.misfit(path) {
        let nearest = catalogue::by_nearness(path)[0];
        if nearest.path != first.path {
            return Err(unknown(nearest));
        }
        let (name, example) = (&parameter.name, parameter.examples().concat());
        return Err(format!(
            "this path is not in the catalogue: {{{name}}} in {} should look like {example}",
            first.path
        ));
    }
    let api = Api::from_path(path);
    if api != target.origin.api() {
        return Err(format!("this route is on another host: {}", api.host()));
    }
    let operation = at_path.iter().find(|it| it.method == method);
    operation.copied().ok_or_else(|| {
        let methods: Vec<_> = at_path.iter().map(|it| it.method.as_str()).collect();
        let methods = methods.join(" and ");
        format!("the catalogue has {} only for {methods}", first.path)
    })
}

fn unknown(nearest: &Operation) -> String {
    format!(
        "this path is not in the catalogue; the nearest is {nearest}. `nadeo-proxy routes` lists them all"
    )
}

fn missing_parameters(operation: &Operation, query: &str) -> Option<String> {
    // Core also takes a list as a repeated `name[]`.
    let is_given = |name: &str| {
        form_urlencoded::parse(query.as_bytes()).any(|(key, value)| {
            !value.is_empty() && (key == name || key.strip_suffix("[]") == Some(name))
        })
    };
    let required = operation.parameters.iter().filter(|it| it.required);
    let missing: Vec<String> = required
        .filter(|it| !operation.path.contains(&format!("{{{}}}", it.name)) && !is_given(&it.name))
        .map(|it| format!("`{}`", it.name))
        .collect();
    (!missing.is_empty()).then(|| format!("this route needs {}", missing.join(" and ")))
}

/// Nadeo's own error blames the account's membership.
fn needs_active(operation: &Operation, query: &str) -> Option<String> {
    let takes_it = operation.parameters.iter().any(|it| it.name == "active");
    let has_it = query.split('&').any(|pair| pair == "active=true");
    let warning = "add `active=true`: only a club's admins may see its inactive activities";
    (takes_it && !has_it).then(|| warning.to_owned())
}

fn wrong_account(operation: &Operation, tokens: &TokenStore) -> Option<String> {
    let is_server = || tokens.account().is_some_and(|it| it.usage == "Server");
    let warning = match operation.accounts[..] {
        [AccountKind::Service] if is_server() => {
            "this route is closed to a dedicated server account; use a service account"
        }
        [AccountKind::Player] => "this route needs a player's own OAuth token in Authorization",
        _ => return None,
    };
    Some(warning.to_owned())
}
