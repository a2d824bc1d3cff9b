//! JSON objects as gpsd writes them: the class comes first, and what is unknown is left out.

use serde_json::Value;

#[derive(Clone, Debug, Default)]
pub struct Object {
    members: Vec<String>,
}

impl Object {
    pub fn of_class(class: &str) -> Self {
        Self::default().with("class", class)
    }

    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        let value = value.into();
        if !value.is_null() {
            self.members.push(format!("\"{name}\":{value}"));
        }
        self
    }

    pub fn with_list(mut self, name: &str, items: impl Iterator<Item = Self>) -> Self {
        let items: Vec<String> = items.map(|item| item.text()).collect();
        self.members.push(format!("\"{name}\":[{}]", items.join(",")));
        self
    }

    pub fn line(&self) -> String {
        self.text() + "\r\n"
    }

    fn text(&self) -> String {
        format!("{{{}}}", self.members.join(","))
    }
}
