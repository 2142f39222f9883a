//! Makes the outline of a source file from its tokens.

use std::path::PathBuf;

use cargo_platform::CfgExpr;

use super::outline::{
    Choice, Gate, GuardClause, Jump, ModuleDeclaration, Outline, Target, Trigger, WrittenFunction,
};
use super::tokens::{self, Span, Token, arms, body_index, element, span_of};

/// An attribute makes a test of a function if its name has one of these words.
const TEST_WORDS: [&str; 6] = ["test", "rstest", "proptest", "quickcheck", "bench", "explore"];
/// What can leave a statement before its end.
const EXITS: [&str; 4] = ["return", "break", "continue", "?"];
/// The keywords that can stand before the operator `!`, and are no macro's name.
const BEFORE_NOT: [&str; 6] = ["if", "while", "match", "return", "break", "in"];

/// None if the text is not made of Rust's tokens.
pub fn outline(text: &str) -> Option<Outline> {
    // The columns of the debug information do not count a byte order mark.
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
    let outline =
        Outline { text: text.to_owned(), line_starts: line_starts.collect(), ..Outline::default() };
    let mut scanner = Scanner { outline, loops: Vec::new(), inline_modules: Vec::new() };
    scanner.scan(&tokens::parse(text)?, 0..text.len());
    scanner.outline.finish();
    Some(scanner.outline)
}

/// Constructs are noted before what is inside them, so each list has the outer ones first.
struct Scanner {
    outline: Outline,
    /// The span and the label of each loop.
    loops: Vec<(Span, Option<String>)>,
    /// The span and the name of each `mod NAME { .. }`.
    inline_modules: Vec<(Span, String)>,
}

impl Scanner {
    /// Reads the tokens of a file or of a group, whose span is `whole`.
    fn scan(&mut self, tokens: &[Token], whole: Span) {
        // The `#[path]` of the item that is being read.
        let mut path = None;
        let mut index = 0;
        while let (before, rest @ [token, ..]) = tokens.split_at(index) {
            if let Some((attribute, length)) = attribute(rest) {
                // An inner attribute has a `!` more, and applies to what is around it.
                let item = element(without_attributes(rest));
                let span = token.span.start..span_of(item).end;
                self.attribute(attribute, item, if length == 3 { whole.clone() } else { span });
                self.outline.generated.push(span_of(&rest[..length]));
                if let [name, _, value] = attribute
                    && name.is("path")
                {
                    path = Some(value.text.trim_start_matches('r').trim_matches(['"', '#']));
                }
                index += length;
                continue;
            }
            let is_named = rest.get(1).is_some_and(Token::is_name);
            match &*token.text {
                "fn" if is_named => self.function(rest),
                "mod" if is_named => self.module(rest, path.take()),
                "struct" | "enum" => self.outline.generated.push(span_of(element(rest))),
                "if" => self.conditional(rest),
                "match" => self.selection(rest),
                "let" => self.let_else(rest),
                "loop" | "while" | "for" => self.repetition(before, rest),
                "return" | "break" | "continue" => self.jump_after(before, rest),
                "!" => self.macro_call(before, rest),
                _ => self.scan(&token.inner, token.span.clone()),
            }
            index += 1;
        }
    }

    /// Notes the gate that an attribute puts on `span`, if it does.
    fn attribute(&mut self, attribute: &[Token], item: &[Token], span: Span) {
        let predicate = match attribute {
            [name, arguments] if name.is("cfg") => {
                // `cfg(a,)` is allowed, and so are comments between the tokens.
                format!("all{}", spelled(arguments)).parse::<CfgExpr>().ok()
            }
            _ if makes_a_test(attribute) && item.iter().any(|token| token.is("fn")) => {
                "test".parse().ok()
            }
            _ => return,
        };
        self.outline.gates.push(Gate { span, predicate });
    }

    fn function(&mut self, tokens: &[Token]) {
        let function @ [keyword, .., body] = element(tokens) else { return };
        let in_macro = self.outline.macro_calls.iter().any(|it| it.contains(&keyword.span.start));
        if body.is("{") && !in_macro {
            let mut code = vec![keyword.span.start];
            add_code(&body.inner, &mut code);
            code.push(body.span.end - 1);
            code.dedup_by_key(|position| self.outline.line_of(*position));
            self.outline.functions.push(WrittenFunction { span: span_of(function), code });
        }
    }

    fn module(&mut self, tokens: &[Token], path: Option<&str>) {
        let [keyword, name, end, ..] = tokens else { return };
        let (position, name) = (keyword.span.start, name.text.trim_start_matches("r#").to_owned());
        if end.is("{") {
            self.inline_modules.push((end.span.clone(), path.map_or(name, str::to_owned)));
        } else if end.is(";") {
            let around = self.inline_modules.iter().filter(|(span, _)| span.contains(&position));
            let parents: PathBuf = around.map(|(_, name)| name).collect();
            let path = path.map(str::to_owned);
            self.outline.modules.push(ModuleDeclaration { position, name, parents, path });
        }
    }

    /// `tokens` start with a `!`, which may also be the operator.
    fn macro_call(&mut self, before: &[Token], tokens: &[Token]) {
        let Some(name) = before.last().filter(|it| it.is_name() && !it.is_any(&BEFORE_NOT)) else {
            return;
        };
        let arguments = tokens.get(if name.is("macro_rules") { 2 } else { 1 });
        let Some(arguments) = arguments.filter(|it| it.is_any(&["(", "[", "{"])) else { return };
        let mut path = before.len() - 1;
        while path >= 2 && before[path - 1].is("::") && before[path - 2].is_name() {
            path -= 2;
        }
        let start = before[path].span.start;
        let functions = self.outline.functions.iter().map(|function| &function.span);
        if !functions.chain(&self.outline.macro_calls).any(|span| span.contains(&start)) {
            self.outline.generated.push(start..arguments.span.start);
        }
        self.outline.macro_calls.push(start..arguments.span.end);
    }

    fn conditional(&mut self, tokens: &[Token]) {
        let Some(body) = body_index(tokens) else { return };
        let choice = choice(&[&tokens[..body]], 2);
        let (block, next_jump) = (&tokens[body], self.outline.jumps.len());
        self.jump_in(std::slice::from_ref(block), &choice);
        if let [keyword, otherwise, ..] = &tokens[body + 1..]
            && keyword.is("else")
        {
            self.jump_in(std::slice::from_ref(otherwise), &choice);
        } else if ends_with_jump(block) {
            let bare_jump = (self.outline.jumps.len() > next_jump).then_some(next_jump);
            let block = block.span.clone();
            self.outline.guard_clauses.push(GuardClause { choice, block, bare_jump });
        }
    }

    fn selection(&mut self, tokens: &[Token]) {
        let Some(body) = body_index(tokens) else { return };
        self.outline.matches.push(span_of(&tokens[..=body]));
        let arms = arms(&tokens[body].inner);
        let tests: Vec<_> = arms.iter().map(|arm| arm.test).chain([&tokens[..body]]).collect();
        let choice = choice(&tests, arms.len());
        for arm in &arms {
            self.jump_in(arm.body, &choice);
        }
    }

    fn let_else(&mut self, tokens: &[Token]) {
        let statement = tokens.split(|token| token.is(";")).next().unwrap_or_default();
        // The value of a `let .. else` cannot end with a brace, as the block of an `if` does.
        if let [.., value, keyword, _] = statement
            && keyword.is("else")
            && !value.is("{")
        {
            let (test, otherwise) = statement.split_at(statement.len() - 1);
            self.jump_in(otherwise, &choice(&[test], 2));
        }
    }

    fn repetition(&mut self, before: &[Token], tokens: &[Token]) {
        let Some(body) = body_index(tokens) else { return };
        // `for` also stands in `impl A for B` and in `for<'a>`.
        if !tokens[0].is("for") || tokens[..body].iter().any(|token| token.is("in")) {
            let label = before.iter().nth_back(1).filter(|label| label.text.starts_with('\''));
            self.loops.push((span_of(&tokens[..=body]), label.map(|label| label.text.clone())));
        }
    }

    /// Notes a jump if it is the whole body of one outcome of a choice.
    fn jump_in(&mut self, body: &[Token], choice: &Choice) {
        let statements = body.first().filter(|block| block.is("{")).map_or(body, |it| &it.inner);
        self.jump(statements, || Trigger::Choice(choice.clone()));
    }

    /// Notes a jump if it follows a statement that always gets to it.
    fn jump_after(&mut self, before: &[Token], tokens: &[Token]) {
        let Some((_, earlier)) = before.split_last().filter(|(it, _)| it.is_any(&[";", "{"]))
        else {
            return;
        };
        let after_last = |ends: &[&str]| {
            &before[earlier.iter().rposition(|it| it.is_any(ends)).map_or(0, |last| last + 1)..]
        };
        let has_no_exit = |code: &&[Token]| !code.iter().any(|token| token.has_any(&EXITS));
        if let Some(code) =
            [after_last(&[";"]), after_last(&[";", "{"])].into_iter().find(has_no_exit)
            && !code[0].is("else")
        {
            self.jump(tokens, || Trigger::Statement(span_of(code)));
        }
    }

    fn jump(&mut self, tokens: &[Token], trigger: impl FnOnce() -> Trigger) {
        let (keyword, label) = match tokens.split(|token| token.is_any(&[";", ","])).next() {
            Some([keyword]) => (keyword, None),
            Some([keyword, label]) if label.text.starts_with('\'') => (keyword, Some(&label.text)),
            _ => return,
        };
        let position = keyword.span.start;
        let is_its_loop = |(span, own): &&(Span, Option<String>)| {
            span.contains(&position) && label.is_none_or(|label| own.as_ref() == Some(label))
        };
        let its_loop = || Some(self.loops.iter().rfind(is_its_loop)?.0.clone());
        let target = match &*keyword.text {
            "return" => Some(Target::FunctionEnd),
            "break" => its_loop().map(Target::AfterLoop),
            "continue" => its_loop().map(Target::LoopStart),
            _ => None,
        };
        self.outline.jumps.extend(target.map(|target| Jump {
            position,
            target,
            trigger: trigger(),
        }));
    }
}

fn choice(tests: &[&[Token]], outcomes: usize) -> Choice {
    let has_question_mark = tests.iter().copied().flatten().any(|token| token.has_any(&["?"]));
    let tests: Vec<_> = tests.iter().map(|test| span_of(test)).collect();
    let span = tests.iter().cloned().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    Choice { span: span.unwrap_or_default(), tests, outcomes, has_question_mark }
}

fn ends_with_jump(block: &Token) -> bool {
    let last = block.inner.rsplit(|token| token.is(";")).find_map(<[Token]>::first);
    last.is_some_and(|first| first.is_any(&["return", "break", "continue"]))
}

/// The tokens inside the attribute that `tokens` start with, and how many tokens it takes up.
fn attribute(tokens: &[Token]) -> Option<(&[Token], usize)> {
    let length = if tokens.get(1)?.is("!") { 3 } else { 2 };
    let brackets = tokens.get(length - 1).filter(|it| tokens[0].is("#") && it.is("["))?;
    Some((&brackets.inner, length))
}

fn without_attributes(mut tokens: &[Token]) -> &[Token] {
    while let Some((_, length)) = attribute(tokens) {
        tokens = &tokens[length..];
    }
    tokens
}

fn makes_a_test(attribute: &[Token]) -> bool {
    match attribute {
        [name, arguments] if name.is("cfg_attr") => {
            arguments.inner.split(|token| token.is(",")).skip(1).any(makes_a_test)
        }
        _ => {
            let path = attribute.iter().take_while(|token| token.is_name() || token.is("::"));
            path.last().is_some_and(|it| it.text.split('_').any(|word| TEST_WORDS.contains(&word)))
        }
    }
}

/// The text of a token, for a group between parentheses.
fn spelled(token: &Token) -> String {
    match token.is("(") {
        true => format!("({})", token.inner.iter().map(spelled).collect::<String>()),
        false => token.text.clone(),
    }
}

/// Adds the position of each name and literal among the statements of a function.
fn add_code(mut tokens: &[Token], code: &mut Vec<usize>) {
    const ITEMS: [&str; 8] = ["fn", "impl", "struct", "enum", "trait", "mod", "use", "macro_rules"];
    while let rest @ [token, after @ ..] = without_attributes(tokens) {
        if token.is_any(&ITEMS) && !after.first().is_some_and(|next| next.is("(")) {
            tokens = &rest[element(rest).len()..];
            continue;
        }
        let is_word = token.text.starts_with(|c: char| c.is_alphanumeric() || "_\"'".contains(c));
        code.extend((is_word && !token.is("else")).then_some(token.span.start));
        add_code(&token.inner, code);
        tokens = after;
    }
}
