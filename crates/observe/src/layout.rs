//! Lays text out for a terminal: headed rows that wrap, and that give way in order when the screen is short.

use skytick_text::printable;

/// The column at which values start.
pub const INDENT: usize = 12;
/// On a narrower terminal the lines are cut.
const NARROWEST: usize = 40;

/// Rows that matter less are left out first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Importance {
    Spacing,
    Detail,
    Useful,
    Vital,
}

pub struct Layout {
    pub columns: usize,
    rows: Vec<(Importance, Vec<String>)>,
}

impl Layout {
    pub fn new(columns: usize) -> Self {
        Self { columns, rows: Vec::new() }
    }

    /// A heading and its text, wrapped at spaces.
    pub fn row(&mut self, importance: Importance, heading: &str, text: &str) {
        let mut lines = Vec::new();
        let mut line = format!("{heading:INDENT$}");
        for word in text.split(' ') {
            let length = line.chars().count();
            if length > INDENT && length + word.chars().count() > self.columns.max(NARROWEST) {
                lines.push(std::mem::replace(&mut line, " ".repeat(INDENT)));
            }
            line = line + word + " ";
        }
        lines.push(line);
        self.rows.push((importance, lines));
    }

    /// A row of the parts that there are, or no row.
    pub fn parts(
        &mut self,
        importance: Importance,
        heading: &str,
        parts: impl IntoIterator<Item = Option<String>>,
    ) {
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        if !parts.is_empty() {
            self.row(importance, heading, &parts.join(", "));
        }
    }

    /// A line that is not wrapped.
    pub fn line(&mut self, importance: Importance, line: String) {
        self.rows.push((importance, vec![line]));
    }

    pub fn gap(&mut self) {
        self.line(Importance::Spacing, String::new());
    }

    fn lines(&self) -> impl Iterator<Item = String> {
        self.rows.iter().flat_map(|(_, lines)| lines).map(|line| printable(line.trim_end()))
    }

    /// All of it.
    pub fn text(&self) -> String {
        self.lines().map(|line| line + "\n").collect()
    }

    /// As much as fits into `height` lines, the last of which is `footer`.
    pub fn fit(mut self, height: usize, footer: &str) -> String {
        let room = height.saturating_sub(1);
        let mut hidden = 0;
        while self.rows.iter().map(|(_, lines)| lines.len()).sum::<usize>() > room {
            let least = (0..self.rows.len()).rev().min_by_key(|&index| self.rows[index].0);
            let Some((importance, lines)) = least.map(|index| self.rows.remove(index)) else { break };
            if importance != Importance::Spacing {
                hidden += lines.len();
            }
        }
        let footer = match hidden {
            0 => footer.into(),
            _ => format!("{footer} Lines left out: {hidden}. `skytick status` shows all."),
        };
        let cut = |line: String| line.chars().take(self.columns).collect::<String>();
        self.lines().chain([footer]).map(cut).collect::<Vec<_>>().join("\n")
    }
}

/// Shortens a name in the middle, since two names may differ at either end.
pub fn shortened(name: &str, longest: usize) -> String {
    let length = name.chars().count();
    if length <= longest {
        return name.into();
    }
    let start: String = name.chars().take(longest / 2 - 1).collect();
    let end: String = name.chars().skip(length - (longest - longest / 2 - 1)).collect();
    format!("{start}..{end}")
}
