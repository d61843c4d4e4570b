import { IconButton } from "../widgets/Icon";
import type { Attachment } from "./conversation";

interface AttachmentListProps {
  files: Attachment[];
  onRemove?: (file: Attachment) => void;
}

export function AttachmentList({ files, onRemove }: AttachmentListProps) {
  return files.length === 0 ? null : (
    <ul class="attachments">
      {files.map((file, index) => (
        <li key={index}>
          {file.kind === "picture" ? <img src={file.data} alt={file.name} /> : <span>{file.name}</span>}
          {onRemove && <IconButton icon="close" label={`Remove ${file.name}`} onClick={() => onRemove(file)} />}
        </li>
      ))}
    </ul>
  );
}
