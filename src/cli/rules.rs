//! `rules`: the table that the policy runs from.

use serde_json::json;

use super::print;
use crate::config::rules::ModeFlags;
use crate::proxy::policy::{Mode, Rule};

#[derive(clap::Args)]
pub struct Flags {
    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Print the rules of all profiles as a Markdown table
    #[arg(long, conflicts_with = "json")]
    markdown: bool,

    #[command(flatten)]
    modes: ModeFlags,
}

pub fn run(flags: &Flags) -> anyhow::Result<()> {
    if flags.markdown {
        return print(markdown());
    }
    let rules = flags.modes.profile.rules().map(|rule| {
        let mode = match flags.modes.mode(rule) {
            Mode::Enforce => "enforced",
            Mode::Report => "report-only",
            Mode::Off => "disabled",
        };
        (rule.entry(), mode)
    });
    if flags.json {
        let rules = rules.map(|(rule, mode)| {
            json!({ "id": rule.id, "mode": mode, "holds_when": rule.holds_when, "refusal": rule.refusal, "source": rule.source })
        });
        return print(json!(rules.collect::<Vec<_>>()));
    }
    let rules = rules.map(|(rule, mode)| {
        format!("{} ({mode})\n  {}\n  Otherwise: {}. Source: {}.", rule.id, rule.holds_when, rule.refusal, rule.source)
    });
    print(rules.collect::<Vec<_>>().join("\n\n"))
}

fn markdown() -> String {
    let mut table = "| Rule | Profiles | Holds when | Otherwise | Source |\n|---|---|---|---|---|".to_owned();
    for rule in Rule::ALL.iter().map(|rule| rule.entry()) {
        let profiles = rule.profiles.iter().map(|profile| profile.name()).collect::<Vec<_>>().join(", ");
        let holds_when = rule.holds_when.replace("/_", "/\\_");
        table += &format!("\n| `{}` | {profiles} | {holds_when} | {} | {} |", rule.id, rule.refusal, rule.source);
    }
    table
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_docs_show_the_table_that_runs() {
        let is_current = include_str!("../../docs/rules.md").contains(&format!("\n{}\n\n", super::markdown()));
        assert!(is_current, "replace the table in docs/rules.md with the output of `tim-proxy rules --markdown`");
    }
}
