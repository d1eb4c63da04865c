//! Flag beats variable beats file. Variables and keys are turned into flags, so one parser validates them all.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use clap::error::ContextKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint};

use crate::files;

const PREFIX: &str = "TIM_PROXY_";
const LOOK_ALIKES: [char; 7] = ['\u{a0}', '\u{202f}', '“', '”', '„', '‘', '’'];
/// The subcommands whose files the others may borrow, ignoring the keys that they have no use for.
const SERVICES: [&str; 4] = ["serve", "registration", "push-gateway", "sandbox"];

/// A flag's values, and the variable or key that they came from.
type Layer = BTreeMap<String, (Vec<OsString>, String)>;

pub fn parse(
    mut command: Command,
    mut words: Vec<OsString>,
    variable: impl Fn(&str) -> Option<OsString>,
) -> anyhow::Result<ArgMatches> {
    command.build();
    let Ok(first_pass) = lenient(command.clone()).try_get_matches_from(&words) else {
        return Ok(command.try_get_matches_from(words)?);
    };
    let (mut chosen, mut given) = (&command, &first_pass);
    while let Some((inner, matches)) = given.subcommand().and_then(|(name, m)| Some((chosen.find_subcommand(name)?, m)))
    {
        (chosen, given) = (inner, matches);
    }
    let is_given = |flag: &Arg| given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);

    let mut below = from_variables(chosen, &variable)?;
    let named_file = given.try_get_one::<PathBuf>("config").ok().flatten().cloned();
    if let Some(file) =
        named_file.or_else(|| variable("TIM_PROXY_CONFIG").filter(|file| !file.is_empty()).map(PathBuf::from))
    {
        let keys = from_file(&command, chosen, &file)?;
        below = keys.into_iter().chain(below).collect();
    }
    below.retain(|name, _| flags(chosen).any(|(own, flag)| own == name && !is_given(flag)));

    let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end..end, below.values().flat_map(|(words, _)| words.clone()).collect::<Vec<_>>());
    command.clone().try_get_matches_from(words).map_err(|error| {
        let culprit = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
        match below.get(culprit.trim_start_matches('-').split(' ').next().unwrap_or("")) {
            Some((_, origin)) => anyhow::Error::new(error).context(Origin(origin.clone())),
            None => error.into(),
        }
    })
}

/// Lets each action of these subcommands take a service's command line, as it takes its file: it ignores the flags
/// that it has no use for.
pub fn borrowing(root: Command, subcommands: &[&str]) -> Command {
    let services = SERVICES[..2].iter().filter_map(|name| root.find_subcommand(name));
    let ignored = |flag: &Arg| {
        let name = flag.get_long()?.to_owned();
        let action =
            if matches!(flag.get_action(), ArgAction::SetTrue) { ArgAction::SetTrue } else { ArgAction::Append };
        Some(Arg::new(format!("ignored {name}")).long(name).action(action).hide(true))
    };
    let borrowed: Vec<_> = services.flat_map(Command::get_arguments).filter_map(ignored).collect();
    let add = |action: Command, flag: &Arg| {
        let is_taken = action.get_arguments().any(|own| own.get_long() == flag.get_long());
        if is_taken { action } else { action.arg(flag) }
    };
    let lend = |command: Command| command.mut_subcommands(|action| borrowed.iter().fold(action, add));
    subcommands.iter().fold(root, |root, name| root.mut_subcommand(name, lend))
}

/// Where a value that the parser refused was set.
#[derive(Debug, thiserror::Error)]
#[error("The value comes from {0}.")]
pub struct Origin(String);

fn lenient(command: Command) -> Command {
    command.ignore_errors(true).mut_subcommands(lenient)
}

fn flags(command: &Command) -> impl Iterator<Item = (&str, &Arg)> {
    let is_setting = |flag: &&Arg| matches!(flag.get_action(), ArgAction::Set | ArgAction::Append | ArgAction::SetTrue);
    command
        .get_arguments()
        .filter(is_setting)
        .filter_map(|flag| Some((flag.get_long().filter(|name| *name != "config")?, flag)))
}

fn from_variables(command: &Command, variable: impl Fn(&str) -> Option<OsString>) -> anyhow::Result<Layer> {
    let mut layer = Layer::new();
    for (name, flag) in flags(command) {
        let variable_name = format!("{PREFIX}{}", name.to_uppercase().replace('-', "_"));
        // Compose and systemd pass an unset variable on as an empty one.
        let Some(value) = variable(&variable_name).filter(|value| !value.is_empty()) else { continue };
        let values: Vec<OsString> = match value.to_str().filter(|_| matches!(flag.get_action(), ArgAction::Append)) {
            Some(list) => list.split(',').map(str::trim).filter(|item| !item.is_empty()).map(Into::into).collect(),
            None => vec![value],
        };
        let words = as_words(name, flag, values);
        layer.insert(name.into(), (words.with_context(|| variable_name.clone())?, variable_name));
    }
    Ok(layer)
}

fn from_file(root: &Command, command: &Command, file: &Path) -> anyhow::Result<Layer> {
    let text = files::read_text(file)?;
    let hint =
        if text.contains(LOOK_ALIKES) { " (it has no-break spaces or typographic quotes; retype them)" } else { "" };
    let table: toml::Table = text.parse().with_context(|| format!("{} is not valid TOML{hint}", file.display()))?;
    let mut known: BTreeSet<&str> = flags(command).map(|(name, _)| name).collect();
    if !SERVICES.contains(&command.get_name()) {
        known.extend(
            SERVICES.iter().filter_map(|name| root.find_subcommand(name)).flat_map(flags).map(|(name, _)| name),
        );
    }
    let mut layer = Layer::new();
    for (key, value) in table {
        let (name, origin) = (key.replace('_', "-"), format!("the key {key} in {}", file.display()));
        ensure!(
            !value.is_table(),
            "{} has a section [{key}]; put every key at the top, without sections",
            file.display()
        );
        ensure!(known.contains(name.as_str()), "{origin} is unknown; the nearest is {}", super::nearest(&name, known));
        let Some((_, flag)) = flags(command).find(|(own, _)| *own == name) else { continue };
        let words = values_of(value, flag, file).and_then(|values| as_words(&name, flag, values));
        let words = words.with_context(|| origin.clone())?;
        ensure!(layer.insert(name.clone(), (words, origin)).is_none(), "{} sets {name} twice", file.display());
    }
    Ok(layer)
}

fn values_of(value: toml::Value, flag: &Arg, file: &Path) -> anyhow::Result<Vec<OsString>> {
    let items = match value {
        toml::Value::Array(items) if matches!(flag.get_action(), ArgAction::Append) => items,
        toml::Value::Array(_) => bail!("expected one value, not a list"),
        one => vec![one],
    };
    let is_path = matches!(flag.get_value_hint(), ValueHint::AnyPath | ValueHint::FilePath | ValueHint::DirPath);
    let ends_in_path = flag.get_value_names().is_some_and(|names| names.iter().any(|name| name.ends_with("=FILE")));
    // A file means the same from whichever folder it is used.
    let folder = file.parent().unwrap_or(file);
    let word = |item| match item {
        toml::Value::String(path) if is_path => Ok(folder.join(path).into()),
        toml::Value::String(ref text)
            if ends_in_path && let Some((name, path)) = text.split_once('=').filter(|(_, path)| !path.is_empty()) =>
        {
            Ok([format!("{name}=").into(), folder.join(path.trim()).into_os_string()].into_iter().collect())
        }
        toml::Value::String(text) => Ok(text.into()),
        toml::Value::Integer(number) => Ok(number.to_string().into()),
        toml::Value::Boolean(switch) => Ok(switch.to_string().into()),
        other => bail!("expected text in quotes, not a {}", other.type_str()),
    };
    items.into_iter().map(word).collect()
}

fn as_words(name: &str, flag: &Arg, values: Vec<OsString>) -> anyhow::Result<Vec<OsString>> {
    if !matches!(flag.get_action(), ArgAction::SetTrue) {
        return Ok(values
            .into_iter()
            .map(|value| [format!("--{name}=").into(), value].into_iter().collect())
            .collect());
    }
    match values.first().map(|value| value.to_string_lossy().trim().to_lowercase()).as_deref() {
        Some("true" | "1" | "yes" | "on") => Ok(vec![format!("--{name}").into()]),
        Some("false" | "0" | "no" | "off") => Ok(Vec::new()),
        _ => bail!("expected true or false"),
    }
}
