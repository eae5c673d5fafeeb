//! `clients_file`, from text to checked clients. No message quotes a key.

use std::collections::BTreeMap;
use std::path::Path;

use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use toml::Spanned;
use toml::de::DeValue;

use super::error::ConfigError;
use super::layers::Layers;
use super::{parse, text};
use crate::budget::{OWNER, Rate};
use crate::clients::{AllowList, ClientKey, ClientSettings, Role};
use crate::nadeo::Pattern;
use crate::toml_file::{self, DurationField, WithWarnings};

/// Each is a metric label, and a step in every look-up of a key.
const MAX_CLIENTS: usize = 100;
const MAX_ALLOWED: usize = 200;
const MAX_NAME: usize = 40;
/// Shorter than a map's UID, which can be all letters.
const MAX_PLACEHOLDER: usize = 24;
const HEADING: &str = "[friend]";
const WHOLE_APIS: [&str; 4] = ["*", "/*", "/api/*", "/api/token/*"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClientSection {
    key: Option<String>,
    key_file: Option<String>,
    #[serde(default)]
    public: bool,
    allow: Option<Vec<String>>,
    #[serde(default)]
    writes: bool,
    cache: Option<DurationField>,
    stale_while_revalidate: Option<DurationField>,
    rate: Option<f64>,
}

/// What a client's section is judged against.
pub(crate) struct OwnerSettings {
    pub(crate) key: ClientKey,
    pub(crate) rate: Option<Rate>,
}

/// Reads the file and its key files anew on each call.
pub(crate) fn load(
    layers: &Layers,
    owner: &OwnerSettings,
) -> Result<WithWarnings<Vec<ClientSettings>>, ConfigError> {
    let file = layers.get("clients_file");
    let text = file.file_text()?.unwrap_or_default();
    let path = file.path().unwrap_or_default();
    let folder = path.parent().unwrap_or(Path::new(""));
    let in_file = |problem| format!("`clients_file` {}, {problem}", file.shown());
    let mut read = read(&text, folder, owner).map_err(|problem| ConfigError(in_file(problem)))?;
    if !read.contents.is_empty() && owner.key.digest.is_none() {
        return Err(file.error(
            "needs `client_key` beside it, or whoever shows no key would be the owner; set that to a long random key of your own",
        ));
    }
    read.warnings = read.warnings.into_iter().map(in_file).collect();
    Ok(read)
}

fn read(
    text: &str,
    folder: &Path,
    owner: &OwnerSettings,
) -> Result<WithWarnings<Vec<ClientSettings>>, String> {
    check_headings(text)?;
    let WithWarnings {
        contents,
        mut warnings,
    } = toml_file::read::<BTreeMap<Spanned<String>, ClientSection>>(text, HEADING)?;
    let mut sections = Vec::from_iter(contents);
    sections.sort_by_key(|(name, _)| name.span().start);
    let mut clients = Vec::new();
    for (name, section) in sections {
        let at_line = |problem| toml_file::at(text, name.span().start, problem);
        check_name(name.get_ref(), clients.len()).map_err(at_line)?;
        let about_client = |problem| at_line(format!("the client `{name}` {problem}"));
        warnings.extend(section.doubt(folder).map(String::from).map(about_client));
        let client = section.check(name.get_ref(), folder, owner.rate);
        let client = client.and_then(|client| check_beside(client, &clients, &owner.key));
        clients.push(client.map_err(about_client)?);
    }
    Ok(WithWarnings {
        contents: clients,
        warnings,
    })
}

/// `[[friend]]` and `[clients.friend]` are valid TOML, and would fail later for an unclear reason.
fn check_headings(text: &str) -> Result<(), String> {
    let table = toml_file::parse(text, Some(HEADING))?.contents;
    for (name, section) in table.get_ref() {
        let is_nested = match section.get_ref() {
            DeValue::Array(items) => items.iter().any(|item| item.get_ref().is_table()),
            DeValue::Table(fields) => fields.values().any(|field| field.get_ref().is_table()),
            _ => false,
        };
        if is_nested {
            let problem = format!(
                "a heading is a client's name alone, in single brackets and with no dot, such as {HEADING}"
            );
            return Err(toml_file::at(text, name.span().start, problem));
        }
    }
    Ok(())
}

fn check_name(name: &str, count: usize) -> Result<(), String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    if count == MAX_CLIENTS {
        Err(format!("there are over {MAX_CLIENTS} clients; remove some"))
    } else if !(1..=MAX_NAME).contains(&name.len()) || !name.bytes().all(is_plain) {
        Err(format!(
            "a client's name must be up to {MAX_NAME} letters, digits, `-` and `_`, such as [friend]"
        ))
    } else if name == OWNER {
        Err(format!(
            "`{OWNER}` is the name of whoever shows `client_key`; choose another"
        ))
    } else {
        Ok(())
    }
}

fn check_beside(
    client: ClientSettings,
    others: &[ClientSettings],
    owners_key: &ClientKey,
) -> Result<ClientSettings, String> {
    let twin = others.iter().find(|other| other.key == client.key);
    match (client.role, twin) {
        (Role::Public, Some(twin)) => Err(format!(
            "is public, and so is `{}`; only one can be, so give one a `key`",
            twin.name
        )),
        (_, Some(twin)) => Err(format!(
            "has the same key as `{}`; give each its own",
            twin.name
        )),
        (Role::WithKey, _) if client.key == *owners_key => {
            Err("has the same key as `client_key`; give it its own".into())
        }
        _ => Ok(client),
    }
}

impl ClientSection {
    /// An error finishes the sentence "the client `name` …".
    fn check(
        self,
        name: &str,
        folder: &Path,
        pace: Option<Rate>,
    ) -> Result<ClientSettings, String> {
        let key = self.key(folder)?;
        let allow = self.allow()?;
        let role = match (self.public, &key) {
            (false, Some(_)) => Role::WithKey,
            (false, None) => return Err("needs a `key`, a `key_file` or `public = true`".into()),
            (true, Some(_)) => return Err("is public and has a key; remove one of the two".into()),
            (true, None) if self.writes => {
                return Err("is public, so anyone could write as you; remove `writes`".into());
            }
            (true, None)
                if self
                    .allow
                    .iter()
                    .flatten()
                    .any(|path| WHOLE_APIS.contains(&&**path)) =>
            {
                return Err("is public, so a whole API in its list would show anyone your private data; list its routes in `allow`".into());
            }
            (true, None) => Role::Public,
        };
        let rate = match (self.rate, role) {
            (Some(rate), _) => Some(parse::per_second(&rate.to_string()).map_err(
                |_| "needs a `rate` in requests a second, from 0.001 to 1000000, such as 0.5",
            )?),
            (None, Role::Public) => pace.map(|pace| pace.sustained / 2.0),
            (None, _) => None,
        };
        let span = |field: Option<DurationField>| field.map(|it| it.0).unwrap_or_default();
        Ok(ClientSettings {
            name: name.into(),
            role,
            key: ClientKey::new(key.as_ref()),
            allow,
            writes: self.writes,
            cache: span(self.cache),
            stale_while_revalidate: span(self.stale_while_revalidate),
            rate,
        })
    }

    /// What is valid, and probably not what was meant.
    fn doubt(&self, folder: &Path) -> Option<&'static str> {
        let key = self.key(folder).ok()?;
        let paths = self.allow.as_ref()?;
        if paths.is_empty() {
            Some("has nothing in `allow`, so it may use no route")
        } else if self.public && paths.iter().any(|path| path.ends_with('*')) {
            Some(
                "is public, and a last `*` in `allow` can open private data, such as a room's password; name each route instead",
            )
        } else if key.is_some_and(|key| text::is_quoted(key.expose_secret())) {
            Some("has a key in quotes, which count as part of it; remove them")
        } else if self
            .key
            .as_ref()
            .is_some_and(|key| text::path_from(folder, key).is_file())
        {
            Some(
                "has a file's name as its `key`, which is easy to guess; to use what the file holds, write `key_file`",
            )
        } else {
            None
        }
    }

    fn key(&self, folder: &Path) -> Result<Option<SecretString>, String> {
        let key = match (&self.key, &self.key_file) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => return Err("has both `key` and `key_file`; remove one".into()),
            (Some(key), None) => key.clone(),
            (None, Some(file)) => text::read_file(&text::path_from(folder, file))
                .map_err(|why| format!("has a `key_file` that cannot be read: {why}. Its path starts from the folder of `clients_file`"))?
                .trim_end_matches('\n')
                .to_owned(),
        };
        if key.is_empty() {
            return Err("has an empty key; give it a long random one".into());
        }
        parse::check_key(&key).map_err(|problem| format!("has a key that {problem}"))?;
        Ok(Some(key.into()))
    }

    fn allow(&self) -> Result<AllowList, String> {
        let Some(paths) = &self.allow else {
            return Err(
                "needs `allow`, the list of its routes, such as [\"/api/display-names\"]".into(),
            );
        };
        if paths.len() > MAX_ALLOWED {
            return Err(format!(
                "has over {MAX_ALLOWED} paths in `allow`; use `{{name}}` or a last `*` for some"
            ));
        }
        let mut patterns = Vec::new();
        for (number, path) in (1..).zip(paths).filter(|(_, path)| *path != "*") {
            let mistake = |fix| format!("has a mistake in path {number} of `allow`. {fix}");
            patterns.push(pattern(path).map_err(mistake)?);
        }
        if paths.iter().any(|path| path == "*") {
            return Ok(AllowList::Everything);
        }
        Ok(AllowList::Only(patterns))
    }
}

/// Stricter than a route rule, since `{123}` would open every club, and not that one.
fn pattern(path: &str) -> Result<Pattern, String> {
    let pattern = Pattern::parse(None, path).map_err(|_| format!("Write it {}", Pattern::FORM))?;
    let mut in_braces = path.split('/').filter(|part| part.contains(['{', '}']));
    if !in_braces.all(is_placeholder) {
        return Err(
            "Write one ID with no braces, or a word in braces for any ID, as in /club/123 or /club/{clubId}".into(),
        );
    }
    Ok(pattern)
}

fn is_placeholder(segment: &str) -> bool {
    let is_word = |name: &str| {
        let is_letter = |byte: u8| byte.is_ascii_alphabetic() || matches!(byte, b'_' | b'-');
        name.len() <= MAX_PLACEHOLDER && name.bytes().all(is_letter)
    };
    let name = segment
        .strip_prefix('{')
        .and_then(|it| it.strip_suffix('}'));
    name.is_some_and(is_word)
}
