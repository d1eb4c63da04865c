//! The language of a page for people.

use http::HeaderMap;
use http::header::ACCEPT_LANGUAGE;

/// German, unless the browser ranks English higher, or names languages but not German.
pub fn prefers_english(request: &HeaderMap) -> bool {
    let field = request.get(ACCEPT_LANGUAGE).and_then(|field| field.to_str().ok()).unwrap_or_default();
    let ranked = field.split(',').filter_map(|entry| {
        let (tag, weight) = entry.split_once(';').unwrap_or((entry, "q=1"));
        let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
        let language = tag.trim().split('-').next()?.to_ascii_lowercase();
        (weight > 0.0 && !matches!(&*language, "" | "*")).then_some((language, weight))
    });
    let ranked: Vec<_> = ranked.collect();
    let ours = ranked.iter().rev().filter(|(language, _)| matches!(&**language, "de" | "en"));
    ours.max_by(|one, other| one.1.total_cmp(&other.1)).map_or(!ranked.is_empty(), |(language, _)| language == "en")
}

#[cfg(test)]
mod tests {
    use http::HeaderValue;

    use super::*;

    #[test]
    fn the_language_follows_the_browsers_ranking() {
        let english =
            |field| prefers_english(&HeaderMap::from_iter([(ACCEPT_LANGUAGE, HeaderValue::from_static(field))]));
        for field in ["", "*", "de-DE,de;q=0.9,en;q=0.8", "de, en", "en;q=0.3, DE", "tr,de;q=0.5", "en;q=0", ";;q="] {
            assert!(!english(field), "{field}");
        }
        for field in ["en", "en-GB,de;q=0.9", "en, de", "de;q=0.1,en-US;q=0.2", "fr"] {
            assert!(english(field), "{field}");
        }
    }
}
