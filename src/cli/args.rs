//! The commands and flags. Each setting's flag is made from the table of settings.

use std::ffi::OsString;
use std::path::PathBuf;
use std::{io, process};

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, value_parser};
use clap_complete::Shell;
use strum::{EnumString, IntoStaticStr, VariantArray};

use super::console::note;
use crate::config::{self, Input, Key, SETTINGS, SettingKind};

const ABOUT_SETTINGS: &str = "Each setting is also a key in the TOML file (max_wait) and a variable (NADEO_PROXY_MAX_WAIT). \
                              A flag beats a variable, which beats the file. Lists take commas. Secrets have no flag: use the variable or a file.";

/// The settings that `-h` lists. `--help` lists all.
const EVERYDAY: &[&str] = &["login", "password", "listen", "rate"];

const ACCOUNT: &[&str] = &[
    "login",
    "password",
    "token",
    "oauth_client_id",
    "oauth_client_secret",
    "user_agent",
];
/// How a running proxy is found.
const ENDPOINT: &[&str] = &["listen", "client_key"];
const WAY_TO_NADEO: &[&str] = &[
    "state_dir",
    "outbound_proxy",
    "upstream_ca",
    "core_url",
    "live_url",
    "meet_url",
    "oauth_url",
];
const PACE: &[&str] = &["rate", "sustained_rate", "max_wait", "timeout"];
const REUSE: &[&str] = &["cache_size", "merge", "routes_file"];
const LOG: &[&str] = &["log", "log_format"];
const LISTENER: &[&str] = &[
    "clients_file",
    "allowed_hosts",
    "allowed_origins",
    "intercept",
    "tunnel_hosts",
    "shutdown_delay",
];
const CACHE: &[&[&str]] = &[ENDPOINT, &["state_dir"]];
/// For a command that uses the running proxy, or else starts one of its own.
const ANY_PROXY: &[&[&str]] = &[
    ACCOUNT,
    ENDPOINT,
    WAY_TO_NADEO,
    PACE,
    REUSE,
    LOG,
    &["read_only", "redis_url"],
];

/// In the order of the help.
#[derive(Clone, Copy, PartialEq, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(super) enum CommandName {
    Serve,
    Init,
    Demo,
    Check,
    Doctor,
    Inspect,
    Status,
    Health,
    Cache,
    Exec,
    Routes,
    Get,
    Openapi,
    Completions,
}

/// Reads the command line, or ends the process with help or an error.
pub(super) fn parse() -> (CommandName, ArgMatches) {
    let command = command();
    let words = attach_values(&command, std::env::args_os());
    let mut matches = command
        .try_get_matches_from(&words)
        .unwrap_or_else(|error| exit_with(&with_tip_for_demo(error, &words)));
    match matches.remove_subcommand() {
        Some((name, matches)) => (name.parse().expect("the enum gave the name"), matches),
        None => (CommandName::Serve, matches),
    }
}

/// clap's own `exit` says nothing if the help cannot be written.
fn exit_with(help_or_error: &clap::Error) -> ! {
    if let Err(error) = help_or_error.print()
        && error.kind() != io::ErrorKind::BrokenPipe
        && !help_or_error.use_stderr()
    {
        note(format_args!(
            "nadeo-proxy: cannot write the output: {error}"
        ));
        process::exit(1);
    }
    process::exit(help_or_error.exit_code())
}

/// `exec` takes its tool with no `--`, so people expect that of `demo` too.
fn with_tip_for_demo(mut error: clap::Error, words: &[OsString]) -> clap::Error {
    let mut names = words.iter().flat_map(|word| word.to_str()?.parse().ok());
    if names.next() == Some(CommandName::Demo)
        && error.kind() == ErrorKind::UnknownArgument
        && let Some(ContextValue::String(tool)) = error.get(ContextKind::InvalidArg)
        && !tool.starts_with('-')
    {
        let tip = format!("to run a tool, put `--` before it: nadeo-proxy demo -- {tool} …");
        let tips = ContextValue::StyledStrs(vec![tip.into()]);
        error.insert(ContextKind::Suggested, tips);
    }
    error
}

/// A command's name outranks a flag's value, for the sake of `--read-only serve`. But a flag that
/// must have a value keeps it: `--routes-file routes` becomes `--routes-file=routes`.
fn attach_values(command: &Command, words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let needs_value = |word: &OsString| {
        let name = word.to_str().and_then(|word| word.strip_prefix("--"));
        let mut flags = command.get_arguments();
        flags.any(|flag| flag.get_long() == name && flag.get_num_args().is_none())
    };
    let mut words = words.fuse();
    let mut attached: Vec<OsString> = words.next().into_iter().collect();
    for word in words.by_ref() {
        let is_command = command.find_subcommand(&word).is_some();
        match attached.last_mut() {
            Some(flag) if is_command && needs_value(flag) => flag.extend(["=".into(), word]),
            _ if is_command => {
                attached.push(word);
                break;
            }
            _ => attached.push(word),
        }
    }
    attached.extend(words);
    attached
}

/// A secret's flag is taken only so that it can be turned down without being echoed.
fn command() -> Command {
    let secrets = Key::all().filter(|key| key.kind() == SettingKind::Secret);
    offered().args(secrets.map(flag))
}

/// The commands and flags that work.
pub(super) fn offered() -> Command {
    let mut keys: Vec<Key> = keys_with_flags().collect();
    keys.sort_by_key(|key| key.setting.topic);
    Command::new("nadeo-proxy")
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .after_help(brief_ending("init"))
        .after_long_help(format!("{ABOUT_SETTINGS}\n\n{}", example("init")))
        .subcommand_precedence_over_arg(true)
        .args_override_self(true)
        .arg(settings_file())
        .args(keys.into_iter().map(flag))
        .subcommands(CommandName::VARIANTS.iter().copied().map(define))
}

fn keys_with_flags() -> impl Iterator<Item = Key> {
    Key::all().filter(|key| key.kind() != SettingKind::Secret)
}

/// A command's help and its own flags.
fn define(name: CommandName) -> Command {
    let everything: Vec<_> = SETTINGS.iter().map(|setting| setting.name).collect();
    let command = |usage, settings: &[&[&str]]| subcommand(name.into(), usage, settings);
    let json = switch("json", "Print JSON");
    let tool = Arg::new("command")
        .value_name("COMMAND")
        .help("The tool and its arguments")
        .num_args(1..)
        .value_parser(value_parser!(OsString));
    match name {
        CommandName::Serve => command("serve --listen localhost:9000", &[&everything])
            .about("Run the proxy (the default)"),
        CommandName::Init => command("init", &[WAY_TO_NADEO, &["timeout"]])
            .about("Ask for an account, try it, and write the settings file"),
        CommandName::Demo => command(
            "demo --any-id --rate off -- node bot.js",
            &[ENDPOINT, PACE, REUSE, LOG, LISTENER, &["read_only"]],
        )
        .about("Run the proxy against a simulated Nadeo, with no account")
        .args(super::demo::flags())
        .arg(
            tool.last(true)
                .help("A tool to run against it, as exec does"),
        ),
        CommandName::Check => command("check --config proxy.toml", &[&everything])
            .about("Print each setting in force and where it came from"),
        CommandName::Doctor => command(
            "doctor --json",
            &[ACCOUNT, ENDPOINT, WAY_TO_NADEO, PACE, REUSE, &["redis_url"]],
        )
        .about("Test the set-up and the account; the report is safe to share")
        .arg(json),
        CommandName::Inspect => command("inspect < token.txt", &[])
            .about("Explain a token given on standard input")
            .arg(json)
            // Taken in so that it can be turned down without being echoed.
            .arg(Arg::new("stray").num_args(1..).hide(true))
            .arg(settings_file().hide(true)),
        CommandName::Status => command("status --json", &[ENDPOINT])
            .about("Show the running proxy's account, tokens, queue and savings")
            .arg(json),
        CommandName::Health => command("health --wait 30s", &[ENDPOINT])
            .about("Exit 0 once the running proxy is ready")
            .arg(
                Arg::new("wait")
                    .long("wait")
                    .value_name("DURATION")
                    .value_parser(config::duration)
                    .help("Keep trying for this long"),
            ),
        CommandName::Cache => command("cache clear", CACHE)
            .about("Look after the cache")
            .subcommand_required(true)
            .subcommand(
                subcommand("clear", "cache clear", CACHE)
                    .about("Empty the cache, in memory and on disk"),
            ),
        CommandName::Exec => command("exec -- node bot.js", ANY_PROXY)
            .about("Run a tool with its Nadeo traffic sent through the proxy")
            .arg(switch("low-priority", "Let other tools go first"))
            .arg(tool.required(true).trailing_var_arg(true)),
        CommandName::Routes => command("routes club members", &[])
            .about("Search Nadeo's routes")
            .arg(
                Arg::new("words")
                    .value_name("WORD")
                    .num_args(1..)
                    .help("Words that a route must all have, or a path. With none, every route"),
            )
            .arg(settings_file().hide(true)),
        CommandName::Get => command("get --all /api/token/club/1/member", ANY_PROXY)
            .about("Print Nadeo's answer for a path")
            .args(super::get::flags()),
        CommandName::Openapi => command("openapi > nadeo.json", &[])
            .about("Print Nadeo's routes and their types, as OpenAPI")
            .arg(settings_file().hide(true)),
        CommandName::Completions => command("completions bash", &[])
            .about("Print a script that lets a shell complete these commands")
            .arg(
                Arg::new("shell")
                    .value_name("SHELL")
                    .help("Your shell")
                    .required(true)
                    .value_parser(value_parser!(Shell)),
            )
            .arg(settings_file().hide(true)),
    }
}

pub(super) fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name)
        .long(name)
        .action(ArgAction::SetTrue)
        .help(help)
}

/// Every command takes every flag, so that scripts can share one set. Its help lists only `settings`.
fn subcommand(name: &'static str, usage: &str, settings: &[&[&str]]) -> Command {
    let others = keys_with_flags().filter(|key| {
        !settings
            .iter()
            .any(|group| group.contains(&key.setting.name))
    });
    let ending = if settings.is_empty() {
        example(usage)
    } else {
        brief_ending(usage)
    };
    Command::new(name)
        .after_help(ending)
        .after_long_help(example(usage))
        .args(others.map(|key| flag(key).hide(true).help_heading(None)))
}

fn brief_ending(usage: &str) -> String {
    format!("--help lists more settings.\n\n{}", example(usage))
}

fn example(usage: &str) -> String {
    format!("Example:\n  nadeo-proxy {usage}")
}

fn settings_file() -> Arg {
    Arg::new("config")
        .long("config")
        .value_name("PATH")
        .value_parser(value_parser!(PathBuf))
        .global(true)
        .help("The settings file")
}

fn flag(key: Key) -> Arg {
    let help = match key.setting.default {
        _ if key.is_file => format!("{}, read from a file", key.setting.help),
        "" => key.setting.help.to_owned(),
        default => format!("{} [default: {default}]", key.setting.help),
    };
    let flag = Arg::new(key.name())
        .long(key.flag())
        .help(help)
        .value_name(key.value_name())
        .help_heading(key.setting.topic.heading())
        .hide_short_help(!EVERYDAY.contains(&key.setting.name))
        .global(true);
    match key.kind() {
        SettingKind::Switch => flag.num_args(0..=1).default_missing_value("true"),
        SettingKind::List => flag.action(ArgAction::Append),
        SettingKind::Path => flag.value_hint(ValueHint::AnyPath),
        SettingKind::Text | SettingKind::Number => flag.allow_negative_numbers(true),
        SettingKind::Secret => flag.hide(true).allow_hyphen_values(true),
    }
}

pub(super) fn input(matches: &ArgMatches) -> Result<Input, config::ConfigError> {
    let mut flags = Vec::new();
    for key in Key::all() {
        let Some(values) = matches.get_many::<String>(&key.name()) else {
            continue;
        };
        if key.kind() == SettingKind::Secret {
            let (flag, variable) = (key.flag(), key.variable());
            return Err(config::ConfigError(format!(
                "there is no --{flag}, because other users can read a command line; use {variable} or --{flag}-file"
            )));
        }
        flags.push((key, values.cloned().collect::<Vec<_>>().join(",")));
    }
    let config_flag = matches.get_one("config").cloned();
    Ok(Input {
        flags,
        config_flag,
        variables: std::env::vars_os().collect(),
        default_file: config::default_file(),
    })
}
