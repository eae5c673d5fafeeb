//! The commands and flags. Each setting's flag is made from the table of settings.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, value_parser};
use clap_complete::Shell;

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

/// Reads the command line, or ends the process with help or an error.
pub(super) fn parse() -> ArgMatches {
    let command = command();
    let words = attach_values(&command, std::env::args_os());
    command.get_matches_from(words)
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
        .subcommands(commands())
}

fn keys_with_flags() -> impl Iterator<Item = Key> {
    Key::all().filter(|key| key.kind() != SettingKind::Secret)
}

fn commands() -> [Command; 14] {
    let everything: Vec<_> = SETTINGS.iter().map(|setting| setting.name).collect();
    let json = || {
        Arg::new("json")
            .long("json")
            .action(ArgAction::SetTrue)
            .help("Print JSON")
    };
    let wait = Arg::new("wait")
        .long("wait")
        .value_name("DURATION")
        .value_parser(config::duration)
        .help("Keep trying for this long");
    let tool = Arg::new("command")
        .value_name("COMMAND")
        .help("The tool and its arguments")
        .num_args(1..)
        .value_parser(value_parser!(OsString));
    let shell = Arg::new("shell")
        .value_name("SHELL")
        .help("Your shell")
        .required(true)
        .value_parser(value_parser!(Shell));
    let cache: &[&[&str]] = &[ENDPOINT, &["state_dir"]];
    [
        subcommand("serve", "serve --listen localhost:9000", &[&everything])
            .about("Run the proxy (the default)"),
        subcommand("init", "init", &[WAY_TO_NADEO, &["timeout"]])
            .about("Ask for an account, try it, and write the settings file"),
        subcommand(
            "demo",
            "demo --any-id --rate off -- node bot.js",
            &[ENDPOINT, PACE, REUSE, LOG, LISTENER, &["read_only"]],
        )
        .about("Run the proxy against a simulated Nadeo, with no account")
        .args(super::demo::flags())
        .arg(
            tool.clone()
                .last(true)
                .help("A tool to run against it, as exec does"),
        ),
        subcommand("check", "check --config proxy.toml", &[&everything])
            .about("Print each setting in force and where it came from"),
        subcommand(
            "doctor",
            "doctor --json",
            &[ACCOUNT, ENDPOINT, WAY_TO_NADEO, PACE, REUSE, &["redis_url"]],
        )
        .about("Test the set-up and the account; the report is safe to share")
        .arg(json()),
        // Taken in so that it can be turned down without being echoed.
        subcommand("inspect", "inspect < token.txt", &[])
            .about("Explain a token given on standard input")
            .args([
                json(),
                Arg::new("stray").num_args(1..).hide(true),
                settings_file().hide(true),
            ]),
        subcommand("status", "status --json", &[ENDPOINT])
            .about("Show the running proxy's account, tokens, queue and savings")
            .arg(json()),
        subcommand("health", "health --wait 30s", &[ENDPOINT])
            .about("Exit 0 once the running proxy is ready")
            .arg(wait),
        subcommand("cache", "cache clear", cache)
            .about("Look after the cache")
            .subcommand_required(true)
            .subcommand(
                subcommand("clear", "cache clear", cache)
                    .about("Empty the cache, in memory and on disk"),
            ),
        subcommand("exec", "exec -- node bot.js", ANY_PROXY)
            .about("Run a tool with its Nadeo traffic sent through the proxy")
            .arg(
                Arg::new("low_priority")
                    .long("low-priority")
                    .action(ArgAction::SetTrue)
                    .help("Use only the slots that no other tool wants"),
            )
            .arg(tool.required(true).trailing_var_arg(true)),
        routes(),
        get(),
        subcommand("openapi", "openapi > nadeo.json", &[])
            .about("Print Nadeo's routes and their types, as OpenAPI")
            .arg(settings_file().hide(true)),
        subcommand("completions", "completions bash", &[])
            .about("Print a script that lets a shell complete these commands")
            .args([shell, settings_file().hide(true)]),
    ]
}

fn routes() -> Command {
    let words = Arg::new("words")
        .value_name("WORD")
        .num_args(1..)
        .help("Words that a route must all have, or a path. With none, every route");
    subcommand("routes", "routes club members", &[])
        .about("Search Nadeo's routes")
        .args([words, settings_file().hide(true)])
}

fn get() -> Command {
    let path = Arg::new("path")
        .value_name("PATH")
        .required(true)
        .help("A path with its query, or a whole Nadeo URL");
    let all = Arg::new("all")
        .long("all")
        .action(ArgAction::SetTrue)
        .help("Print the items of every page, as one line of JSON each");
    let limit = Arg::new("limit")
        .long("limit")
        .value_name("N")
        .value_parser(value_parser!(u64).range(1..))
        .help("Like --all, but stop after N items");
    subcommand("get", "get --all /api/token/club/1/member", ANY_PROXY)
        .about("Print Nadeo's answer for a path")
        .args([path, all, limit])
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
