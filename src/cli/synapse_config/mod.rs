//! `synapse-config`: what Synapse needs behind the proxy that `serve`'s flags describe.

mod needs;

use std::path::{Path, PathBuf};

use anyhow::Context;
use serde_yaml_ng::{Mapping, Value};

use self::needs::{Need, Needs};
use crate::config::Setting;
use crate::config::serve::ServeFlags;
use crate::files;

const COMMENT_WIDTH: usize = 116;

#[derive(clap::Args)]
pub struct Flags {
    /// Synapse's own file, whose sub-keys and entries are kept. Repeats, in the order in which Synapse loads them
    #[arg(long, value_name = "FILE")]
    merge: Vec<PathBuf>,

    /// Let Synapse delete any file that nobody has fetched for so many days, also those of encrypted rooms
    #[arg(long, value_name = "DAYS", value_parser = clap::value_parser!(u32).range(1..))]
    media_retention_days: Option<u32>,

    #[command(flatten)]
    serve: ServeFlags,
}

pub fn run(flags: &Flags) -> anyhow::Result<()> {
    crate::telemetry::logs::start_for_command();
    let mut own = Mapping::new();
    for file in &flags.merge {
        own.extend(read(file).context(Setting("merge"))?);
    }
    if let Some(name) = own.get("server_name").and_then(Value::as_str).filter(|name| !flags.serve.server_name.is(name))
    {
        return Err(
            Setting("merge").error(format!("its server_name is {}, and not --server-name", name.escape_debug()))
        );
    }
    let Needs { all, forward_ca } = needs::of(flags, &own)?;
    let mut text = header(flags, &all, &forward_ca);
    for Need { key, value, reason, is_comment } in all {
        let entry = Value::Mapping(Mapping::from_iter([(key.into(), value)]));
        let yaml = yaml(&entry, 0);
        text += &format!("\n{}", comment(&reason));
        text.extend(yaml.lines().map(|line| format!("{}{line}\n", if is_comment { "#" } else { "" })));
    }
    super::print(text.trim_end())
}

/// Errors quote nothing, as the file holds secrets.
fn read(file: &Path) -> anyhow::Result<Mapping> {
    let text = files::read_text(file)?;
    let mut document: Value = serde_yaml_ng::from_str(&text).map_err(|error| {
        let place = error.location().map(|at| format!(" in line {}", at.line())).unwrap_or_default();
        let flaw = if error.to_string().contains("duplicate entry") { "has a key twice" } else { "is not valid YAML" };
        anyhow::anyhow!("{} {flaw}{place}", file.display())
    })?;
    document.apply_merge().ok().with_context(|| format!("{} has a << that names no mapping", file.display()))?;
    as_synapse_reads(&mut document, &text);
    match document {
        Value::Mapping(keys) => Ok(keys),
        Value::Null => Ok(Mapping::new()),
        _ => anyhow::bail!("{} is not Synapse's configuration: expected keys at its top", file.display()),
    }
}

/// Synapse reads YAML 1.1, where a bare `no` is false and `0660` is octal. Our parser makes both a string.
fn as_synapse_reads(value: &mut Value, source: &str) {
    match value {
        Value::Mapping(fields) => fields.values_mut().for_each(|value| as_synapse_reads(value, source)),
        Value::Sequence(items) => items.iter_mut().for_each(|value| as_synapse_reads(value, source)),
        Value::String(word) if !source.contains(&format!("'{word}'")) && !source.contains(&format!("\"{word}\"")) => {
            let octal = word.strip_prefix('0').and_then(|digits| u32::from_str_radix(digits, 8).ok());
            match word.as_str() {
                "yes" | "Yes" | "YES" | "on" | "On" | "ON" => *value = true.into(),
                "no" | "No" | "NO" | "off" | "Off" | "OFF" => *value = false.into(),
                _ if let Some(number) = octal => *value = number.into(),
                _ => {}
            }
        }
        _ => {}
    }
}

/// In block style with every string in quotes, which reads the same in each version of YAML.
fn yaml(value: &Value, depth: usize) -> String {
    let indent = "  ".repeat(depth);
    let is_block = |value: &Value| {
        value.as_mapping().is_some_and(|it| !it.is_empty()) || value.as_sequence().is_some_and(|it| !it.is_empty())
    };
    let scalar = |value: &Value| serde_json::to_string(value).unwrap_or_default();
    let key = |key: &Value| {
        let is_word = |name: &&str| {
            name.len() > 3
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
                && name.starts_with(char::is_lowercase)
        };
        key.as_str()
            .filter(is_word)
            .filter(|name| !matches!(*name, "true" | "false" | "null"))
            .map_or_else(|| scalar(key), str::to_owned)
    };
    match value {
        Value::Mapping(fields) if is_block(value) => fields
            .iter()
            .map(|(name, value)| match is_block(value) {
                true => format!("{indent}{}:\n{}", key(name), yaml(value, depth + 1)),
                false => format!("{indent}{}: {}\n", key(name), scalar(value)),
            })
            .collect(),
        Value::Sequence(items) if is_block(value) => {
            items.iter().map(|item| format!("{indent}- {}", yaml(item, depth + 1).trim_start())).collect()
        }
        other => format!("{indent}{}\n", scalar(other)),
    }
}

fn header(flags: &Flags, needs: &[Need], forward_ca: &Path) -> String {
    let (name, profile) = (&flags.serve.server_name, flags.serve.rules.profile().name());
    let mut text = comment(&format!(
        "What Synapse needs behind tim-proxy, for {name} in the profile {profile}. Load it after Synapse's own file. \
         The variable makes push and single sign-on trust the proxy's CA, for which Synapse has no setting:"
    ));
    text += &format!(
        "#\n#   SSL_CERT_FILE={} synapse_homeserver -c homeserver.yaml -c THIS_FILE\n#\n",
        forward_ca.display().to_string().escape_debug()
    );
    let keys: Vec<_> = needs.iter().filter(|need| !need.is_comment).map(|need| need.key).collect();
    text + &comment(&match flags.merge.is_empty() {
        true => format!(
            "It replaces each of these keys whole: {}. To keep your own entries in them, use --merge homeserver.yaml.",
            keys.join(", ")
        ),
        false => {
            "It repeats your own entries, secrets too. Guard it like your file, and make it anew when that changes."
                .into()
        }
    })
}

fn comment(text: &str) -> String {
    let mut lines = vec![String::from("#")];
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + word.len() < COMMENT_WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("# {word}")),
        }
    }
    lines.join("\n") + "\n"
}
