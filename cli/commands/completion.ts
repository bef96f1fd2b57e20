import type { Command } from "commander";
import { printDocument } from "../output";

/** The words that may follow each command, by the words that lead to it. */
type Table = [path: string, words: string][];

export async function completion(shell: string, _options: unknown, command: Command): Promise<void> {
  const table = tableOf(command.parent as Command, "", []);
  const scripts: Record<string, (table: Table) => string> = { bash, zsh, fish, powershell };
  printDocument(scripts[shell]?.(table) ?? "");
}

function tableOf(command: Command, path: string, inherited: string[]): Table {
  const flags = [...command.options.filter(({ hidden }) => !hidden).flatMap(({ long }) => long ?? []), ...inherited];
  const choices = command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []);
  const words = [...command.commands.map((child) => child.name()), ...choices, ...flags, "--help"];
  return [
    [path, words.join(" ")],
    ...command.commands.flatMap((child) => tableOf(child, `${path}/${child.name()}`, flags)),
  ];
}

function bash(table: Table): string {
  const paths = table.map(([path]) => path).filter(Boolean);
  return `_dockform() {
  local at= word words
  for word in "\${COMP_WORDS[@]:1:$((COMP_CWORD - 1))}"; do
    case "$at/$word" in ${paths.join("|")}) at="$at/$word" ;; esac
  done
  case "$at" in
${table.map(([path, words]) => `    "${path}") words="${words}" ;;`).join("\n")}
  esac
  COMPREPLY=($(compgen -W "$words" -- "\${COMP_WORDS[COMP_CWORD]}"))
}
complete -o default -F _dockform dockform`;
}

function zsh(table: Table): string {
  return `autoload -U +X bashcompinit && bashcompinit\n${bash(table)}`;
}

function fish(table: Table): string {
  const lines = table.map(([path, words]) => {
    const seen = path
      .split("/")
      .filter(Boolean)
      .map((name) => `__fish_seen_subcommand_from ${name}`);
    return `complete -c dockform -n '${seen.join("; and ") || "__fish_use_subcommand"}' -a '${words}'`;
  });
  return lines.join("\n");
}

function powershell(table: Table): string {
  return `Register-ArgumentCompleter -Native -CommandName dockform -ScriptBlock {
  param($current, $line)
  $table = @{
${table.map(([path, words]) => `    '${path}' = '${words}'`).join("\n")}
  }
  $at = ''
  foreach ($word in $line.CommandElements) { if ($table.ContainsKey("$at/$word")) { $at = "$at/$word" } }
  $table[$at].Split(' ') | Where-Object { $_ -like "$current*" }
}`;
}
