//! Finding the name that a misspelt one stands for.

/// The one of the `known` names that `word` is most likely a misspelling or a short form of.
///
/// ```
/// use frap_model::spelling::nearest;
///
/// assert_eq!(nearest("Peroid", &["period", "priority"]), Some("period"));
/// assert_eq!(nearest("colour", &["period", "priority"]), None);
/// ```
pub fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let score = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let edits = strsim::normalized_damerau_levenshtein(&word, &candidate);
        let shortened = word.len() >= 3 && candidate.starts_with(&word);
        if shortened { edits.max(0.7) } else { edits }
    };
    let scored = known.iter().rev().map(|&known| (score(known), known));
    let (best, near) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (best >= 0.5).then_some(near)
}
